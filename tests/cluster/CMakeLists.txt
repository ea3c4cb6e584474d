bohm_test(cluster SOURCES etcd_server.cc etcd_test.cc relay.cc ../cli/shell.cc
                  LIBRARIES bohm_etcd bohm_schema)
target_compile_definitions(cluster_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>")
