pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)

add_library(bohm_http answer.cc body.cc connection.cc guard.cc link.cc monitoring.cc reply.cc
                      service.cc socket.cc stream.cc)
target_link_libraries(bohm_http PUBLIC bohm_client bohm_config
                                PRIVATE bohm_json bohm_sockets CapnProto::kj-http
                                        PkgConfig::prometheus spdlog::spdlog)
