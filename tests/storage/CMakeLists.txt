find_package(spdlog REQUIRED)

bohm_test(storage
  SOURCES copies_test.cc counters.cc crash_test.cc damage_test.cc fault_test.cc format_test.cc
          ids_test.cc ledger.cc life.cc simulated_disk.cc
  LIBRARIES bohm_test_support bohm_lua spdlog::spdlog)
