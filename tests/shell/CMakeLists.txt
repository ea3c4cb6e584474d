bohm_test(shell SOURCES pseudo_terminal.cc service_test.cc shell_test.cc watch_test.cc ../cli/shell.cc
                LIBRARIES bohm_watch)
target_compile_definitions(shell_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>")
add_dependencies(shell_test bohm)
