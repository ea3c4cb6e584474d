#include "cli/typed_call.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <optional>

#include "json/reader.h"

namespace bohm::cli {
namespace {

using client::Application;
using client::Value;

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

}  // namespace

client::Outcome call_typed(client::Client& client, const Application& application,
                           std::string_view procedure, std::span<const std::string> words,
                           client::CallOptions options) {
  client::List args;
  for (const std::string& word : words) {
    const auto type = type_of(application, procedure, words, args.size());
    try {
      args.push_back(type ? typed(word, *type) : untyped(word));
    } catch (const json::Error& error) {
      return {.status = client::Status::refused,
              .code = "bad_arguments",
              .reason = fmt::format("argument {}: {}", args.size() + 1, error.what())};
    }
  }
  options.from_json = true;
  return client.call(procedure, args, options);
}

ExitCode exit_code_of(const client::Outcome& outcome) {
  if (outcome.committed()) return all_done;
  const bool lost =
      outcome.status == client::Status::unknown || client::means_no_server(outcome.code);
  return lost ? no_server : not_committed;
}

}  // namespace bohm::cli
