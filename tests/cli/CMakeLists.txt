bohm_test(cli SOURCES apply_test.cc call_test.cc procedure_test.cc server_test.cc shell.cc
                      state_test.cc
              LIBRARIES bohm_schema)
target_compile_definitions(cli_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>")
add_dependencies(cli_test bohm)
