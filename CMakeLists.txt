cmake_minimum_required(VERSION 3.25)
project(bohm VERSION 0.1.0 DESCRIPTION "An in-memory transaction server"
        LANGUAGES C CXX) # Cap'n Proto's CMake config probes with the C compiler.

include(CMakeDependentOption)
cmake_dependent_option(BOHM_BUILD_SERVER "Build the server too, and not only what a client needs" OFF
                       "NOT PROJECT_IS_TOP_LEVEL" ON)
option(BOHM_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
set(BOHM_SANITIZE "" CACHE STRING "Sanitizers to build with: 'thread' or 'address,undefined'")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
# Headers take most of the compiler's time, so a target's files are compiled together.
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 16)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# Inside another project, these choices are that project's.
if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
  endif()
  set(CMAKE_CXX_FLAGS_RELEASE "-O2")
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion
                      -Wno-missing-field-initializers -Werror)
endif()
if(BOHM_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE "-O1 -g1")
  add_compile_options(-fsanitize=${BOHM_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${BOHM_SANITIZE})
endif()

find_package(Threads REQUIRED)
find_package(CapnProto 0.9 REQUIRED)
find_package(OpenSSL 3 REQUIRED)

# Each folder is one library, which links only the folders that it may use.
add_subdirectory(schema)
add_subdirectory(client)
add_subdirectory(include)
if(NOT BOHM_BUILD_SERVER)
  set_target_properties(bohm_schema bohm_client PROPERTIES EXCLUDE_FROM_ALL ON)
  return()
endif()

find_package(fmt REQUIRED)
find_package(PkgConfig REQUIRED)
add_subdirectory(engine)
add_subdirectory(config)
add_subdirectory(actors)
add_subdirectory(json)
add_subdirectory(cli)
add_subdirectory(bench)

if(PROJECT_IS_TOP_LEVEL)
  add_subdirectory(deploy/package)
endif()

if(BOHM_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
