add_library(bohm_client
  answers.cc
  client.cc
  connection.cc
  dialer.cc
  driver.cc
  environment.cc
  loop.cc
  loss.cc
  request.cc
  response.cc
  socket.cc
  tls.cc
  value.cc)
target_link_libraries(bohm_client PUBLIC bohm_schema Threads::Threads PRIVATE OpenSSL::SSL)
target_compile_features(bohm_client PUBLIC cxx_std_20)
