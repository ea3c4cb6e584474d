set(CAPNPC_SRC_PREFIX ${PROJECT_SOURCE_DIR})
set(CAPNPC_OUTPUT_DIR ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${CAPNPC_OUTPUT_DIR}/schema)
capnp_generate_cpp(generated_sources generated_headers wire.capnp batch.capnp disk.capnp
                   cluster.capnp)
set_source_files_properties(${generated_sources} PROPERTIES COMPILE_OPTIONS -w)

add_library(bohm_schema address.cc frame.cc ${generated_sources} ${generated_headers})
target_include_directories(bohm_schema PUBLIC ${PROJECT_SOURCE_DIR})
target_include_directories(bohm_schema SYSTEM PUBLIC ${CAPNPC_OUTPUT_DIR})
target_link_libraries(bohm_schema PUBLIC CapnProto::capnp)
