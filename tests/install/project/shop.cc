// Calls examples/plugin on the server that its argument names.
#include <bohm/client.h>

#include <iostream>

#if __has_include("client/connection.h") || __has_include(<bohm/connection.h>)
#error "bohm's internal headers are on a user's include path"
#endif

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  bohm::client::Client client(argv[1]);
  if (!client.call("set_limit", {"alice", 100, 0.0}).committed()) return 1;
  std::cout << client.call("take", {"alice", 30}).result.as_int64() << '\n';
}
