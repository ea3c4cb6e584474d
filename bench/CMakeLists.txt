find_package(Boost REQUIRED CONFIG COMPONENTS program_options)

# What the tests use too.
add_library(bohm_bench
  engines/database.cc
  engines/scans.cc
  machine.cc
  servers/protocol.cc
  servers/transfers.cc
  tpcc/calls.cc
  tpcc/consistency.cc
  tpcc/population.cc
  tpcc/procedures.cc
  tpcc/tables.cc
  tpcc/tpcc.cc
  workloads/workloads.cc
  workloads/zipf.cc)
target_link_libraries(bohm_bench PUBLIC bohm_actors Threads::Threads)

add_executable(bohm-bench
  engines/baselines.cc
  engines/bohm.cc
  main.cc
  servers/bank.cc
  servers/bohm_bank.cc
  servers/indexed.cc
  servers/peer_bank.cc)
target_link_libraries(bohm-bench PRIVATE bohm_bench bohm_client Boost::program_options)

# Each engine is optimised by itself, so that a change to one cannot alter the code of another.
set_source_files_properties(engines/baselines.cc engines/bohm.cc
                            PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# The yardstick alone is compiled for this machine, as its header says, and with no sanitizer.
add_executable(serial_loop serial_loop.cc)
target_compile_options(serial_loop PRIVATE -O3 -march=native -fno-sanitize=all)
set_target_properties(serial_loop PROPERTIES UNITY_BUILD OFF)
target_link_options(serial_loop PRIVATE -fno-sanitize=all)
