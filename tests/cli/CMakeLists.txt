bohm_test(cli SOURCES call_test.cc server_test.cc shell.cc LIBRARIES bohm_schema)
target_compile_definitions(cli_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>")
add_dependencies(cli_test bohm)
