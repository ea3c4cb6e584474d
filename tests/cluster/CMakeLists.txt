bohm_test(cluster SOURCES etcd_server.cc etcd_test.cc failover_test.cc history.cc history_test.cc
                          log_test.cc relay.cc servers.cc ../cli/shell.cc
                  LIBRARIES bohm_client bohm_etcd bohm_schema)
target_compile_definitions(cluster_test PRIVATE BOHM_PROGRAM_DIR="$<TARGET_FILE_DIR:bohm>"
                                                BOHM_FRAGILE_PLUGIN="$<TARGET_FILE:fragile_plugin>")
add_dependencies(cluster_test bohm fragile_plugin)
