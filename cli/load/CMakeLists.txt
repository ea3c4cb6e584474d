# The parsers, which need no file and no server.
add_library(bohm_rows
  ../line_reader.cc
  csv.cc
  csv_cells.cc
  csv_header.cc
  csv_record.cc
  escapes.cc
  json_lines.cc
  numbers.cc
  row_builder.cc
  rows.cc)
target_link_libraries(bohm_rows PUBLIC bohm_config bohm_json)

# Objects, since they are a part of the program and use the rest of it.
add_library(bohm_load OBJECT input.cc load.cc progress.cc sender.cc)
target_link_libraries(bohm_load PUBLIC bohm_rows)
