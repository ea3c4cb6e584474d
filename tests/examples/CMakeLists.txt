bohm_test(examples SOURCES examples_test.cc LIBRARIES bohm_actors bohm_client bohm_config)
