find_package(Boost REQUIRED CONFIG COMPONENTS program_options)
find_package(simdjson REQUIRED)
find_package(spdlog REQUIRED)
pkg_check_modules(systemd REQUIRED IMPORTED_TARGET libsystemd)

add_subdirectory(load)
add_subdirectory(shell)
add_subdirectory(watch)

add_executable(bohm
  apply.cc
  call.cc
  check.cc
  command_table.cc
  describe.cc
  dump.cc
  invocation.cc
  log.cc
  main.cc
  output.cc
  serve.cc
  status.cc
  storage.cc
  typed_call.cc
  watch.cc)
set_source_files_properties(main.cc PROPERTIES
                            COMPILE_DEFINITIONS BOHM_VERSION="${PROJECT_VERSION}")
target_link_libraries(bohm PRIVATE bohm_actors bohm_client bohm_config bohm_json bohm_load bohm_lua
                                   bohm_shell bohm_watch PkgConfig::systemd
                                   Boost::program_options simdjson::simdjson spdlog::spdlog)
