# gRPC's own library draws reports from ThreadSanitizer and takes 7 ms to load, at every command.
pkg_check_modules(nghttp2 REQUIRED IMPORTED_TARGET libnghttp2)
find_path(protozero_include protozero/pbf_reader.hpp REQUIRED)

add_library(bohm_etcd connection.cc etcd.cc link.cc members.cc messages.cc watch.cc)
target_include_directories(bohm_etcd SYSTEM PRIVATE ${protozero_include})
target_link_libraries(bohm_etcd PUBLIC bohm_config
                                PRIVATE OpenSSL::SSL PkgConfig::nghttp2 Threads::Threads)
