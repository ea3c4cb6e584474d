# A user's project. It takes bohm from the repository BOHM_URL, or else from an installation.
cmake_minimum_required(VERSION 3.25)
project(shop LANGUAGES CXX)

if(BOHM_URL)
  include(FetchContent)
  FetchContent_Declare(bohm GIT_REPOSITORY ${BOHM_URL} GIT_TAG main)
  FetchContent_MakeAvailable(bohm)
else()
  find_package(bohm 0.1 REQUIRED)
endif()

add_executable(shop shop.cc)
target_link_libraries(shop PRIVATE bohm::client)

add_library(limiter MODULE limiter.cc)
set_target_properties(limiter PROPERTIES PREFIX "")
target_link_libraries(limiter PRIVATE bohm::plugin)
