add_library(bohm_engine
  base/bytes.cc
  base/check.cc
  base/checksum.cc
  base/outcome.cc
  base/random.cc
  base/text.cc
  catalog/catalog.cc
  catalog/index.cc
  catalog/table.cc
  catalog/type.cc
  cc/collector.cc
  cc/partition.cc
  cc/version_pool.cc
  execution/attempt.cc
  execution/body_recycler.cc
  execution/draft.cc
  execution/executor.cc
  execution/index_upkeep.cc
  execution/range_scan.cc
  execution/recent_entries.cc
  execution/rehearsal.cc
  execution/run.cc
  execution/snapshot_runner.cc
  index/entries.cc
  index/index_build.cc
  index/tree.cc
  procedure/arguments.cc
  procedure/builtins.cc
  procedure/change.cc
  procedure/procedure_set.cc
  sequencer/admission.cc
  sequencer/batch.cc
  sequencer/finisher.cc
  sequencer/sequencer.cc
  sequencer/submission.cc
  store/hash_index.cc
  store/heap.cc
  store/key.cc
  store/once.cc
  store/store.cc
  store/table_reader.cc
  store/watermark.cc
  value/value.cc)
pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)
target_link_libraries(bohm_engine PUBLIC bohm_schema fmt::fmt PRIVATE PkgConfig::xxhash)

# In two units, which keep each stage's files together, so that their calls can be inlined.
set_target_properties(bohm_engine PROPERTIES UNITY_BUILD_BATCH_SIZE 23)

add_subdirectory(lua)
add_subdirectory(plugin)
add_subdirectory(storage)
