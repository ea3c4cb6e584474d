// `bohm call`: one call from the command line, or a file of them.
#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <charconv>
#include <cmath>
#include <deque>
#include <mutex>
#include <optional>

#include "cli/commands.h"
#include "cli/line_reader.h"
#include "cli/output.h"
#include "json/reader.h"

namespace bohm::cli {
namespace {

using client::Application;
using client::Outcome;
using client::Value;

constexpr std::size_t max_waiting_refusals = 4096;

ExitCode exit_code(const Outcome& outcome) {
  if (outcome.committed()) return all_done;
  const bool lost = outcome.status == client::Status::unknown ||
                    outcome.code == client::not_sent_code || outcome.code == "shutting_down" ||
                    outcome.code == "too_many_connections";
  return lost ? no_server : not_committed;
}

ExitCode report(const Outcome& outcome) {
  std::string text;
  json::append_outcome(text, outcome);
  print(text + '\n');
  return exit_code(outcome);
}

Outcome refusal(const char* code, std::string reason) {
  return {.status = client::Status::refused, .code = code, .reason = std::move(reason)};
}

template <class Named>
const Named* find(const std::vector<Named>& items, std::string_view name) {
  const auto found = std::ranges::find(items, name, &Named::name);
  return found == items.end() ? nullptr : &*found;
}

// The type of the argument at `position`, or nothing for `any`. What has no parameter to go by
// stays a string, and the server refuses the call in its own words.
std::optional<Value::Kind> type_of(const Application& application, std::string_view procedure,
                                   std::span<const std::string> words, std::size_t position) {
  if (position > 0 && (procedure == "get" || procedure == "delete")) {
    const auto* table = find(application.tables, words[0]);
    const bool in_key = table != nullptr && position <= table->key.size();
    const auto* column = in_key ? find(table->columns, table->key[position - 1]) : nullptr;
    return column != nullptr ? column->type : Value::Kind::string;
  }
  const auto* signature = find(application.procedures, procedure);
  if (signature == nullptr || signature->params.empty()) return Value::Kind::string;
  if (position < signature->params.size()) return signature->params[position].type;
  return signature->variadic ? signature->params.back().type : Value::Kind::string;
}

template <class Number>
std::optional<Number> to_number(std::string_view word) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  Number number{};
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
  if (error != std::errc() || end != word.end() || !std::isfinite(number)) return std::nullopt;
  return number;
}

// A word that does not fit its type stays a string, for the server to refuse by parameter name.
Value typed(const std::string& word, Value::Kind type) {
  if (type == Value::Kind::boolean && (word == "true" || word == "false")) return word == "true";
  if (type == Value::Kind::int64) {
    if (const auto number = to_number<std::int64_t>(word)) return *number;
  } else if (type == Value::Kind::float64) {
    if (const auto number = to_number<double>(word)) return *number;
  }
  return word;
}

// JSON, or else a string. What is plainly meant as JSON, or as a number, never becomes a string.
Value untyped(const std::string& word) {
  try {
    return json::Reader().value(word);
  } catch (const json::Error&) {
    const std::size_t first = word.find_first_not_of(" \t\r\n");
    const bool structured = first != std::string::npos && first == word.find_first_of("{[\"");
    double ignored = 0;
    const char* const end = word.data() + word.size();
    const bool numeric = word.find_first_of("0123456789") != std::string::npos &&
                         std::from_chars(word.data(), end, ignored).ptr == end;
    if (structured || numeric) throw;
    return word;
  }
}

Outcome call_with_words(client::Client& client, std::string_view procedure,
                        std::span<const std::string> words, const client::CallOptions& options) {
  const Application application = words.empty() ? Application() : client.describe();
  client::List args;
  for (const std::string& word : words) {
    const auto type = type_of(application, procedure, words, args.size());
    try {
      args.push_back(type ? typed(word, *type) : untyped(word));
    } catch (const json::Error& error) {
      return refusal("bad_arguments",
                     fmt::format("argument {}: {}", args.size() + 1, error.what()));
    }
  }
  return client.call(procedure, args, options);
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
    worst_ = std::max(worst_, exit_code(outcome));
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
  options.from_json = true;  // Bytes are typed as base64.
  client::Client client = to.connect();
  return report(call_with_words(client, procedure, words, options));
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
