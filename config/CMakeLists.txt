find_package(yaml-cpp REQUIRED)

add_library(bohm_config
  allowed_plugin.cc
  application.cc
  decoder.cc
  memory.cc
  security.cc
  setting.cc
  stages.cc
  text_file.cc
  topology.cc
  yaml_file.cc)
target_link_libraries(bohm_config PUBLIC bohm_engine PRIVATE bohm_lua bohm_plugin OpenSSL::SSL yaml-cpp)
