# The sanitizers see nothing of Node, and the C++ client's tests take the server down the same paths.
if(NOT BOHM_SANITIZE)
  add_test(NAME node COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run $<TARGET_FILE:bohm>)
  set_tests_properties(node PROPERTIES TIMEOUT 600)
endif()
