# What `cmake --install` gives, and the Debian package that CPack makes of it.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME files)
set(data ${CMAKE_INSTALL_DATADIR})

install(TARGETS bohm bohm-bench)
install(FILES ${PROJECT_SOURCE_DIR}/schema/wire.capnp DESTINATION ${data}/bohm)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/examples DESTINATION ${data}/bohm PATTERN *.so EXCLUDE)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/ TYPE DOC)
install(FILES completion.bash DESTINATION ${data}/bash-completion/completions RENAME bohm)

# The README is the manual's index. Installed, it lies beside the pages.
file(READ ${PROJECT_SOURCE_DIR}/README.md index)
string(REPLACE "](docs/" "](" index "${index}")
string(REPLACE "](examples" "](../../bohm/examples" index "${index}")
file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/README.md "${index}")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/README.md)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/README.md TYPE DOC)

# The manual page is made of the program's own help, so the two cannot differ.
install(CODE "
  cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_PREFIX OUTPUT_VARIABLE page)
  cmake_path(APPEND page \"${CMAKE_INSTALL_MANDIR}/man1/bohm.1.gz\")
  message(STATUS \"Installing: \$ENV{DESTDIR}\${page}\")
  execute_process(COMMAND \"${CMAKE_CURRENT_SOURCE_DIR}/manual\" \"$<TARGET_FILE:bohm>\"
                          \"\$ENV{DESTDIR}\${page}\" COMMAND_ERROR_IS_FATAL ANY)
  list(APPEND CMAKE_INSTALL_MANIFEST_FILES \"\${page}\")")

set(config ${CMAKE_INSTALL_LIBDIR}/cmake/bohm)
# A CMake before 3.23 finds the headers by INCLUDES alone.
set(headers FILE_SET HEADERS INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
set_target_properties(bohm_client PROPERTIES EXPORT_NAME internal_client)
set_target_properties(bohm_schema PROPERTIES EXPORT_NAME internal_schema)
install(TARGETS bohm_public_plugin EXPORT bohm-plugin ${headers})
install(TARGETS bohm_public_client bohm_client bohm_schema EXPORT bohm-client ${headers})
install(EXPORT bohm-plugin NAMESPACE bohm:: DESTINATION ${config})
install(EXPORT bohm-client NAMESPACE bohm:: DESTINATION ${config})
write_basic_package_version_file(bohm-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES bohm-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/bohm-config-version.cmake
        DESTINATION ${config})

# These lie outside any prefix, so only the package has them.
install(DIRECTORY etc/ DESTINATION /etc/bohm COMPONENT service EXCLUDE_FROM_ALL)
install(FILES bohm.service DESTINATION /lib/systemd/system COMPONENT service EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_COMPONENTS_ALL files service)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_PACKAGE_CONTACT "The bohm maintainers <root@localhost>" CACHE STRING
    "The maintainer that the Debian package names")
set(CPACK_PACKAGE_DESCRIPTION
"Every call is serializable, and none is aborted by a conflict. This package has
the server with its systemd unit, the command line, the C++ client and the
headers for plugins.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, init-system-helpers")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, capnproto, libcapnp-dev, libssl-dev, pkg-config")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst prerm postrm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/debian/)
include(CPack)
