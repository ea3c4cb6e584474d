bohm_test(lua
  SOURCES harness.cc procedure_test.cc property_test.cc read_only_test.cc sandbox_test.cc
          scan_test.cc
  LIBRARIES bohm_lua)
