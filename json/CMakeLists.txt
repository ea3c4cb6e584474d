find_package(simdjson REQUIRED)

add_library(bohm_json reader.cc writer.cc)
target_link_libraries(bohm_json PUBLIC bohm_client PRIVATE bohm_engine simdjson::simdjson)
