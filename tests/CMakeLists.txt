find_package(doctest REQUIRED)

add_library(bohm_test_main OBJECT support/main.cc)
target_link_libraries(bohm_test_main PUBLIC doctest::doctest)
target_compile_options(bohm_test_main PRIVATE -O0)
target_include_directories(bohm_test_main PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_definitions(bohm_test_main PUBLIC DOCTEST_CONFIG_SUPER_FAST_ASSERTS
                                                 BOHM_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

add_library(bohm_test_support
  support/calls.cc support/database.cc support/scripts.cc support/serial_model.cc)
target_link_libraries(bohm_test_support PUBLIC bohm_actors)
target_compile_options(bohm_test_support PRIVATE -O0)

# bohm_test(NAME SOURCES ... LIBRARIES ...) builds the program NAME_test and hands it to CTest.
function(bohm_test name)
  cmake_parse_arguments(PARSE_ARGV 1 test "" "" "SOURCES;LIBRARIES")
  add_executable(${name}_test ${test_SOURCES})
  target_link_libraries(${name}_test PRIVATE bohm_test_main ${test_LIBRARIES})
  target_compile_options(${name}_test PRIVATE -O0) # Test code builds for longer than it runs.
  set_target_properties(${name}_test PROPERTIES
                        RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  add_test(NAME ${name} COMMAND ${name}_test)
  set_tests_properties(${name} PROPERTIES TIMEOUT 600)
endfunction()

add_subdirectory(engine)
add_subdirectory(lua)
add_subdirectory(config)
add_subdirectory(actors)
add_subdirectory(storage)
add_subdirectory(client)
add_subdirectory(node)
add_subdirectory(cli)
add_subdirectory(load)
add_subdirectory(shell)
add_subdirectory(install)
add_subdirectory(cluster)
add_subdirectory(http)
add_subdirectory(plugin)
add_subdirectory(examples)
add_subdirectory(bench)
add_subdirectory(fuzz)
