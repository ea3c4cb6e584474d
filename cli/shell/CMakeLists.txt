pkg_check_modules(libedit REQUIRED IMPORTED_TARGET libedit)

# Objects, since they are a part of the program and use the rest of it.
add_library(bohm_shell OBJECT grid.cc history.cc line.cc session.cc shell.cc terminal.cc)
target_link_libraries(bohm_shell PRIVATE bohm_client bohm_config bohm_json bohm_watch
                                         PkgConfig::libedit)
