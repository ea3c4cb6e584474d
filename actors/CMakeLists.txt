find_package(spdlog REQUIRED)
find_library(caf_core caf_core REQUIRED)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)

# What the gateway and HTTP have in common.
add_library(bohm_sockets gateway/channel.cc gateway/listener.cc)
target_link_libraries(bohm_sockets PUBLIC bohm_schema PRIVATE fmt::fmt OpenSSL::SSL)

add_subdirectory(etcd)
add_subdirectory(http)

# CAF's headers take longer to compile than the actors do, so those share one translation unit.
set(caf_sources cc_actor.cc checkpoints.cc execution_actor.cc log_actor.cc pipeline.cc
                reader_actor.cc reader_pool.cc sequencer_actor.cc traced_references.cc)
set_source_files_properties(${caf_sources} PROPERTIES UNITY_GROUP caf)

set(other_sources
  gateway/call_reader.cc gateway/changes.cc gateway/connection.cc gateway/control.cc
  gateway/gateway.cc gateway/intake.cc gateway/permission.cc gateway/reads.cc gateway/responses.cc
  gateway/status.cc gateway/stream.cc gateway/usher.cc
  balancer.cc monitor.cc recovery.cc server.cc verify.cc)
set_source_files_properties(${other_sources} PROPERTIES UNITY_GROUP rest)

set(cluster_sources
  cluster/etcd_log.cc cluster/follower.cc cluster/joining.cc cluster/keys.cc cluster/member.cc
  cluster/presence.cc cluster/standing.cc cluster/trimming.cc)
set_source_files_properties(${cluster_sources} PROPERTIES UNITY_GROUP cluster)

add_library(bohm_actors ${caf_sources} ${cluster_sources} ${other_sources})
set_target_properties(bohm_actors PROPERTIES UNITY_BUILD_MODE GROUP)
target_link_libraries(bohm_actors PUBLIC bohm_config bohm_sockets bohm_storage Threads::Threads
                                  PRIVATE bohm_client bohm_etcd bohm_http ${caf_core} OpenSSL::SSL
                                          spdlog::spdlog PkgConfig::zstd)
