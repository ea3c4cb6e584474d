add_library(fragile_plugin MODULE fragile_plugin.cc)
target_include_directories(fragile_plugin PRIVATE ${PROJECT_SOURCE_DIR}/include)
target_compile_options(fragile_plugin PRIVATE -O0)

bohm_test(cli SOURCES apply_test.cc call_test.cc fault_test.cc index_test.cc load_test.cc
                      pages_test.cc
                      procedure_test.cc server_test.cc shell.cc state_test.cc storage_test.cc
              LIBRARIES bohm_schema xxhash)
target_compile_definitions(cli_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>"
                                            BOHM_FRAGILE_PLUGIN="$<TARGET_FILE:fragile_plugin>")
add_dependencies(cli_test bohm fragile_plugin)

bohm_test(security SOURCES security_test.cc shell.cc LIBRARIES bohm_client)
target_compile_definitions(security_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>")
add_dependencies(security_test bohm)
