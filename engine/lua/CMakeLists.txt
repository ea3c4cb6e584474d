# The C++ build of Lua unwinds with exceptions, so destructors run when it raises an error.
pkg_check_modules(lua REQUIRED IMPORTED_TARGET lua5.4-c++)

add_library(bohm_lua
  bytecode.cc
  converter.cc
  direct_code.cc
  direct_function.cc
  direct_records.cc
  frozen_state.cc
  interpreter.cc
  library.cc
  long_read.cc
  module.cc
  pattern_meter.cc
  rewrite.cc
  sandbox.cc
  scan_options.cc
  scans.cc
  tables.cc)
target_link_libraries(bohm_lua PUBLIC bohm_engine PRIVATE PkgConfig::lua)
