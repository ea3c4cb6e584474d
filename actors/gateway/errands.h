// Requests that another thread answers. Meanwhile their connection takes no turn.
#pragma once

#include <functional>
#include <memory>

#include "actors/gateway/connection.h"
#include "actors/gateway/mailbox.h"

namespace bohm::actors {

// For the gateway's thread, which must go on running the mailbox until idle().
class Errands {
 public:
  // `answered` is told of each connection that may go on.
  Errands(std::shared_ptr<Mailbox> mailbox, std::function<void(const ConnectionPtr&)> answered)
      : mailbox_(std::move(mailbox)), answered_(std::move(answered)) {}

  // Holds the connection up until the result is called, from any thread. Then `then` runs on ours,
  // also if the connection has been closed.
  [[nodiscard]] std::function<void()> await(const ConnectionPtr& connection,
                                            std::function<void(Connection&)> then) {
    connection->awaits_actor = true;
    ++awaited_;
    std::function<void()> resume = [this, connection, then = std::move(then)] {
      connection->awaits_actor = false;
      --awaited_;
      then(*connection);
      answered_(connection);
    };
    // All that it holds moves into the mailbox, so that it is destroyed on the gateway's thread.
    return [mailbox = mailbox_, resume = std::make_shared<decltype(resume)>(std::move(resume))] {
      mailbox->post(std::move(*resume));
    };
  }

  [[nodiscard]] bool idle() const { return awaited_ == 0; }

 private:
  std::shared_ptr<Mailbox> mailbox_;
  std::function<void(const ConnectionPtr&)> answered_;
  std::size_t awaited_ = 0;
};

}  // namespace bohm::actors
