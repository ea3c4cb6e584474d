bohm_test(engine SOURCES entry_test.cc hash_index_test.cc table_test.cc tree_test.cc
                 LIBRARIES bohm_engine)
