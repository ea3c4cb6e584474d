bohm_test(actors
  SOURCES anomaly_test.cc balancer_test.cc gateway_test.cc index_test.cc live_test.cc
          pipeline_test.cc serializability_test.cc
  LIBRARIES bohm_test_support)
