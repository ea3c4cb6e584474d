bohm_test(bench SOURCES baselines_test.cc protocol_test.cc tpcc_test.cc transfers_test.cc
                        workloads_test.cc
                LIBRARIES bohm_bench bohm_config)

add_test(NAME bench_run
         COMMAND ${PROJECT_SOURCE_DIR}/bench/run --quick --build ${PROJECT_BINARY_DIR})
set_tests_properties(bench_run PROPERTIES TIMEOUT 600)

if(NOT BOHM_SANITIZE)
  add_test(NAME deploy_cluster
           COMMAND ${PROJECT_SOURCE_DIR}/deploy/cluster --build ${PROJECT_BINARY_DIR})
  set_tests_properties(deploy_cluster PROPERTIES TIMEOUT 600)
endif()

# bench_refuses(NAME MESSAGE ARGUMENT...) expects bohm-bench to name what is wrong with its flags.
function(bench_refuses name message)
  add_test(NAME bench_refuses_${name} COMMAND bohm-bench ${ARGN})
  set_tests_properties(bench_refuses_${name} PROPERTIES PASS_REGULAR_EXPRESSION "${message}")
endfunction()

bench_refuses(negative_rows "--rows takes a whole number from 2" ycsb --rows=-1)
bench_refuses(too_few_rows "--rows must be at least twice" ycsb --rows 5)
bench_refuses(unknown_engine "--engine is one of bohm, 2pl" ycsb --engine silo)
bench_refuses(idle_flag "are for --engine bohm" smallbank --engine occ --cc 2)
bench_refuses(peer_flag "are for --product bohm" transfer --product redis --unordered --server none)
bench_refuses(indexed_redis "is for --product bohm or" indexed --product redis --server none)
bench_refuses(unpaced_checkpoint "during needs --rate" transfer --checkpoint during --server none)
