find_package(yaml-cpp REQUIRED)

add_library(bohm_config
  application.cc
  setting.cc
  stages.cc
  text_file.cc
  topology.cc
  yaml_file.cc)
target_link_libraries(bohm_config PUBLIC bohm_engine PRIVATE $<TARGET_NAME_IF_EXISTS:bohm_lua> yaml-cpp)

# Most of the time to compile these goes into the headers that they share.
set_target_properties(bohm_config PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
