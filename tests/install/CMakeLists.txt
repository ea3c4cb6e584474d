# A user's program cannot link libraries that were built for a sanitizer.
if(BOHM_SANITIZE)
  return()
endif()

bohm_test(install SOURCES install_test.cc ../cli/shell.cc LIBRARIES bohm_schema)
target_compile_definitions(install_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>")
add_dependencies(install_test bohm bohm-bench)
