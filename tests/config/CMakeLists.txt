bohm_test(config SOURCES application_test.cc topology_test.cc LIBRARIES bohm_config)
