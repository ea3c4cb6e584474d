option(BOHM_LIBFUZZER "Build the fuzzer; tests/fuzz/run sets this, and the flags that it needs" OFF)

set(sources disk.cc live_server.cc lua.cc text.cc wire.cc ../lua/harness.cc
            ../storage/simulated_disk.cc ../../cli/shell/grid.cc ../../cli/shell/line.cc)
set(libraries bohm_actors bohm_etcd bohm_http bohm_lua bohm_plugin bohm_rows)

if(BOHM_LIBFUZZER)
  add_executable(fuzzer fuzzer.cc ${sources})
  target_link_libraries(fuzzer PRIVATE ${libraries})
  target_compile_options(fuzzer PRIVATE -O0)
  target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)
else()
  bohm_test(fuzz SOURCES replay_test.cc ${sources} LIBRARIES ${libraries})

  # libFuzzer comes with clang, so here its entry is only compiled.
  add_library(fuzzer_entry OBJECT fuzzer.cc)
  target_link_libraries(fuzzer_entry PRIVATE bohm_engine)
endif()
