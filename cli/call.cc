// `bohm call`: one call from the command line, or a file of them.
#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <deque>
#include <mutex>
#include <optional>

#include "cli/commands.h"
#include "cli/line_reader.h"
#include "cli/output.h"
#include "cli/typed_call.h"
#include "json/reader.h"

namespace bohm::cli {
namespace {

using client::Outcome;

constexpr std::size_t max_waiting_refusals = 4096;

ExitCode report(const Outcome& outcome) {
  std::string text;
  json::append_outcome(text, outcome);
  print(text + '\n');
  return exit_code_of(outcome);
}

Outcome refusal(const char* code, std::string reason) {
  return {.status = client::Status::refused, .code = code, .reason = std::move(reason)};
}

// Prints outcomes in the file's order: those from the server, on the client's thread, and between
// them those of the lines that were never sent, which the reading thread adds.
class Transcript {
 public:
  void add_answer(const Outcome& outcome) {
    const std::lock_guard lock(mutex_);
    append(outcome);
    ++answers_;
    append_due_refusals();
  }

  // It follows the answer to the first `calls_before` calls. Returns how many are waiting so.
  std::size_t add_refusal(std::uint64_t calls_before, Outcome outcome) {
    const std::lock_guard lock(mutex_);
    refusals_.push_back({calls_before, std::move(outcome)});
    append_due_refusals();
    return refusals_.size();
  }

  void flush() {
    const std::lock_guard lock(mutex_);
    try {
      print(text_);
    } catch (...) {
      broken_ = true;
      text_.clear();
      throw;
    }
    text_.clear();
  }

  [[nodiscard]] bool broken() const { return broken_; }

  [[nodiscard]] ExitCode worst() {
    const std::lock_guard lock(mutex_);
    return worst_;
  }

 private:
  struct Refusal {
    std::uint64_t calls_before;
    Outcome outcome;
  };

  void append(const Outcome& outcome) {
    json::append_outcome(text_, outcome);
    text_ += '\n';
    worst_ = std::max(worst_, exit_code_of(outcome));
  }

  void append_due_refusals() {
    for (; !refusals_.empty() && refusals_.front().calls_before == answers_;
         refusals_.pop_front()) {
      append(refusals_.front().outcome);
    }
  }

  std::mutex mutex_;
  std::string text_;
  std::uint64_t answers_ = 0;
  std::deque<Refusal> refusals_;
  ExitCode worst_ = all_done;
  std::atomic<bool> broken_ = false;
};

}  // namespace

int call(const Destination& to, std::string_view procedure, std::span<const std::string> words,
         client::CallOptions options) {
  client::Client client = to.connect();
  const client::Application application = words.empty() ? client::Application() : client.describe();
  return report(call_typed(client, application, procedure, words, std::move(options)));
}

int call_file(const Destination& to, const std::string& file, client::CallOptions options) {
  options.from_json = true;
  LineReader lines(file);
  json::Reader reader;
  Transcript transcript;
  client::Client client = to.connect([&] { transcript.flush(); });
  std::uint64_t calls = 0;

  const auto refuse = [&](const Line& line, const char* code, std::string_view why) {
    const std::size_t waiting =
        transcript.add_refusal(calls, refusal(code, fmt::format("line {}: {}", line.number, why)));
    transcript.flush();
    if (waiting >= max_waiting_refusals) client.wait();
  };

  // Once outcomes cannot be printed, no more calls are made.
  for (std::optional<Line> line; (line = lines.next()) && !transcript.broken();) {
    if (line->too_long) {
      refuse(*line, "too_large", fmt::format("it is longer than {} MiB", max_line_bytes >> 20U));
    } else if (line->text.find_first_not_of(" \t") != std::string_view::npos) {
      try {
        json::Call call = reader.call(line->text);
        options.id = std::move(call.id);
        client.call_async(
            call.procedure, call.args, [&](Outcome&& outcome) { transcript.add_answer(outcome); },
            options);
        ++calls;
      } catch (const json::Error& error) {
        refuse(*line, "bad_request", error.what());
      }
    }
  }
  client.wait();
  return transcript.worst();
}

}  // namespace bohm::cli
