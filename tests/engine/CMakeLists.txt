bohm_test(engine SOURCES hash_index_test.cc table_test.cc LIBRARIES bohm_engine)
