// Puts rows into a table in their order, many to a call, and knows how far it has got.
//
// Threads: one calls the methods. The client's thread only appends to `outcomes_`, under the mutex.
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "cli/commands.h"
#include "engine/base/bytes.h"
#include "engine/value/value.h"

namespace bohm::cli::load {

// The load ends before the file does.
class Stopped : public std::runtime_error {
 public:
  Stopped(ExitCode exit_code, const std::string& why) : std::runtime_error(why), code(exit_code) {}

  ExitCode code;
};

// As in "1 row" and "2 rows".
[[nodiscard]] std::string count_rows(std::uint64_t rows);

class Sender {
 public:
  struct Hooks {
    std::function<void(const std::string& fault)> on_refused_row;  // Throws, or the load goes on.
    std::function<void()> on_wait;                                 // Throws to end a long wait.
  };

  Sender(client::Client& client, const client::Application::Table& table, Hooks hooks);
  ~Sender();  // Closes the client.

  // These throw Stopped if the server fails a call for another cause than one of its rows.
  void add(std::uint64_t line, engine::Values row);
  void finish();

  // Sends no more, and gives the calls under way a moment to be answered. Returns for people how
  // far the load has got.
  [[nodiscard]] std::string abandon();

  [[nodiscard]] std::uint64_t loaded_rows() const { return loaded_rows_; }
  [[nodiscard]] bool is_in_doubt() const { return is_in_doubt_; }

 private:
  // The rows of one call.
  struct Parcel {
    std::string values;
    std::vector<std::uint64_t> lines;
    std::vector<std::size_t> ends;  // Of each row in `values`.

    [[nodiscard]] Parcel slice(std::size_t from, std::size_t to) const;
  };

  void close_parcel();
  void send(Parcel parcel);
  void settle_oldest();
  [[nodiscard]] std::optional<client::Outcome> await(std::chrono::milliseconds patience);
  void count_loaded(const Parcel& parcel);

  client::Client& client_;
  std::string table_;
  client::List columns_;
  Hooks hooks_;
  std::size_t window_;

  engine::ByteBuffer values_;
  Parcel open_;
  std::deque<Parcel> sent_;
  std::uint64_t loaded_rows_ = 0;
  std::uint64_t last_loaded_line_ = 0;
  bool has_gap_ = false;     // A call has failed, so later ones do not add to how far the load got.
  bool has_strays_ = false;  // Rows beyond that gap are loaded.
  bool is_in_doubt_ = false;

  std::mutex mutex_;
  std::condition_variable answered_;
  std::deque<client::Outcome> outcomes_;
};

}  // namespace bohm::cli::load
