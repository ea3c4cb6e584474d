add_library(bohm_engine
  base/bytes.cc
  base/check.cc
  base/outcome.cc
  base/text.cc
  catalog/catalog.cc
  catalog/table.cc
  catalog/type.cc
  value/value.cc)
target_link_libraries(bohm_engine PUBLIC bohm_schema fmt::fmt)

add_subdirectory(lua)
