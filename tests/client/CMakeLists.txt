bohm_test(client SOURCES connection_test.cc reconnection_test.cc redirection_test.cc
                         server_test.cc
          LIBRARIES bohm_actors bohm_client bohm_config)
