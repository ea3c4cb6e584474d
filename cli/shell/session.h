// Runs the shell's lines against a server, and prints what they give.
//
// Threads: one at a time, except that any may call interrupt().
#pragma once

#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cli/commands.h"
#include "cli/shell/line.h"

namespace bohm::cli {

class Session {
 public:
  explicit Session(Destination to) : to_(std::move(to)) {}

  // Throws BadLine, and client::Error for what is not an outcome.
  ExitCode run(std::string_view line);
  [[nodiscard]] bool has_quit() const { return has_quit_; }

  // Connects if need be, and learns the tables and procedures anew. Throws client::Error.
  void refresh();

  // The names that may follow the text `before`, as of the last refresh. In order.
  [[nodiscard]] std::vector<std::string> names_after(std::string_view before) const;

  // Ends whatever waits for the server. Nothing more is sent until after a disconnect().
  void interrupt();
  void disconnect();

 private:
  client::Client& connected();
  ExitCode call(const Statement& statement);
  void run_command(const Statement& statement);
  void dump_table(const Statement& statement);

  Destination to_;
  client::Application application_;
  bool has_quit_ = false;

  std::mutex mutex_;  // For making and ending the client.
  std::optional<client::Client> client_;
  bool interrupted_ = false;
};

}  // namespace bohm::cli
