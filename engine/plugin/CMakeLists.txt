add_library(bohm_plugin context.cc crash.cc image.cc library.cc module.cc)
target_link_libraries(bohm_plugin PUBLIC bohm_engine PRIVATE ${CMAKE_DL_LIBS})

# All that somebody needs to build a plugin and serve it.
include(GNUInstallDirs)
install(FILES ${PROJECT_SOURCE_DIR}/include/bohm/abi.h ${PROJECT_SOURCE_DIR}/include/bohm/plugin.h
        DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/bohm)
install(TARGETS bohm bohm-bench)
