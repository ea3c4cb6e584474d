add_library(probe_plugin MODULE probe.cc)
target_compile_options(probe_plugin PRIVATE -O0)
set_target_properties(probe_plugin PROPERTIES CXX_STANDARD 17) # The least that the header needs.

# For clang-tidy alone: a test builds the example, as a user would.
add_library(example_plugin MODULE EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/examples/plugin/limiter.cc)

foreach(plugin probe_plugin example_plugin)
  target_include_directories(${plugin} PRIVATE ${PROJECT_SOURCE_DIR}/include)
endforeach()

bohm_test(plugin SOURCES layout_test.cc loading_test.cc serving_test.cc ../cli/shell.cc
          LIBRARIES bohm_config)
target_compile_definitions(plugin_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>"
                                               BOHM_CMAKE="${CMAKE_COMMAND}"
                                               BOHM_PROBE_PLUGIN="$<TARGET_FILE:probe_plugin>")
add_dependencies(plugin_test bohm bohm-bench probe_plugin)
