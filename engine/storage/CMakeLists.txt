add_library(bohm_storage
  application_record.cc
  checkpoint_encoder.cc
  checkpoint_file.cc
  copies.cc
  disk.cc
  format.cc
  log_reader.cc
  log_writer.cc
  membership.cc
  replay.cc
  row_loader.cc
  survey.cc)
target_link_libraries(bohm_storage PUBLIC bohm_engine PRIVATE bohm_lua bohm_plugin)
