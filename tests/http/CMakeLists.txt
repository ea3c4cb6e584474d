bohm_test(http SOURCES body_test.cc call_test.cc cluster_test.cc guard_test.cc limits_test.cc
                       monitoring_test.cc web.cc ../cli/shell.cc ../cluster/etcd_server.cc
               LIBRARIES bohm_etcd bohm_http fmt::fmt)
target_compile_definitions(http_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>")
add_dependencies(http_test bohm)
