add_library(bohm_plugin context.cc crash.cc image.cc library.cc module.cc)
target_link_libraries(bohm_plugin PUBLIC bohm_engine PRIVATE ${CMAKE_DL_LIBS})
