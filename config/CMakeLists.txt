find_package(yaml-cpp REQUIRED)

add_library(bohm_config stages.cc)
target_link_libraries(bohm_config PUBLIC bohm_engine PRIVATE yaml-cpp)
