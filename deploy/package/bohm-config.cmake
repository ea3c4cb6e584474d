# find_package(bohm [COMPONENTS client plugin]) gives bohm::client and bohm::plugin.
include(CMakeFindDependencyMacro)

include("${CMAKE_CURRENT_LIST_DIR}/bohm-plugin.cmake")

# A plugin links nothing, so only those who use the client need its libraries.
if(NOT bohm_FIND_COMPONENTS STREQUAL "plugin")
  enable_language(C) # Cap'n Proto's CMake config probes with the C compiler.
  find_dependency(Threads)
  find_dependency(CapnProto 0.9)
  find_dependency(OpenSSL 3)
  include("${CMAKE_CURRENT_LIST_DIR}/bohm-client.cmake")
endif()

foreach(bohm_component IN LISTS bohm_FIND_COMPONENTS)
  if(bohm_FIND_REQUIRED_${bohm_component} AND NOT TARGET bohm::${bohm_component})
    set(bohm_FOUND FALSE)
    set(bohm_NOT_FOUND_MESSAGE "bohm has the components client and plugin, not ${bohm_component}")
  endif()
endforeach()
