// Stands between clients and a server on loopback, as a network that a test can break.
//
// Its own thread moves the bytes, under the lock, so a change holds for all that is sent after it.
#pragma once

#include <list>
#include <mutex>
#include <string>
#include <thread>

#include "tests/cluster/port.h"

namespace bohm::test {

class Relay {
 public:
  enum class Mode {
    pass,
    refuse,      // Every connection is closed, and each new one at once.
    black_hole,  // Nothing moves. What was sent meanwhile arrives afterwards, as TCP would have it.

    // Requests arrive and answers are lost, HTTP/2's greetings and credit too: so only a connection
    // that is open already gets a request through, and only a small one. Afterwards it is closed.
    drop_answers,
  };

  explicit Relay(const schema::Address& server);
  ~Relay();

  [[nodiscard]] schema::Address address() const { return port_.address(); }

  void set(Mode mode);
  void cut();  // Closes the connections that there are, and loses what they hold.

  // A black hole, for good, for just the connections that there are. And whether one of those has
  // been sent 1 KiB since, which is more than an acknowledgement.
  void stall();
  [[nodiscard]] bool holds_request();

 private:
  struct End {
    actors::Descriptor socket;
    std::string unsent;  // To this end.
  };
  struct Pipe {
    End client;
    End server;
    bool has_lost = false;
    bool is_stalled = false;
    bool is_severed = false;
  };

  static void sever(Pipe& pipe);
  void run();
  void accept();
  [[nodiscard]] bool move(Pipe& pipe) const;  // False once it is over.
  void wake() const;

  Port port_;
  std::uint16_t server_port_;
  actors::Descriptor wake_;

  std::mutex mutex_;
  Mode mode_ = Mode::pass;
  bool stopping_ = false;
  std::list<Pipe> pipes_;

  std::thread thread_;
};

}  // namespace bohm::test
