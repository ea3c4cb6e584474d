# bohm::plugin and bohm::client, which show a user the headers under bohm/ and no others.
function(bohm_public_target name standard directory)
  add_library(bohm_public_${name} INTERFACE)
  add_library(bohm::${name} ALIAS bohm_public_${name})
  set_target_properties(bohm_public_${name} PROPERTIES EXPORT_NAME ${name})
  target_compile_features(bohm_public_${name} INTERFACE cxx_std_${standard})
  list(TRANSFORM ARGN PREPEND ${directory}/bohm/)
  target_sources(bohm_public_${name} INTERFACE FILE_SET HEADERS BASE_DIRS ${directory} FILES ${ARGN})
endfunction()

bohm_public_target(plugin 17 ${CMAKE_CURRENT_SOURCE_DIR} abi.h plugin.h)

# The client's headers live beside its sources. Their copies find each other in one folder.
set(client_headers answers.h client.h value.h)
foreach(header IN LISTS client_headers)
  set(source ${PROJECT_SOURCE_DIR}/client/${header})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
  file(READ ${source} text)
  string(REPLACE "#include \"client/" "#include \"" text "${text}")
  file(CONFIGURE OUTPUT bohm/${header} CONTENT "@text@" @ONLY)
endforeach()
bohm_public_target(client 20 ${CMAKE_CURRENT_BINARY_DIR} ${client_headers})
target_link_libraries(bohm_public_client INTERFACE $<LINK_ONLY:bohm_client>)
