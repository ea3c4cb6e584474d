#include "cli/shell/line.h"

#include <fmt/core.h>

#include <charconv>

#include "engine/base/text.h"

namespace bohm::cli {
namespace {

class WordReader {
 public:
  explicit WordReader(std::string_view line) : rest_(line) {}

  // Goes to the start of the next word. False if there is none.
  [[nodiscard]] bool find_word() {
    while (!rest_.empty() && at_blank()) take();
    return !rest_.empty();
  }

  [[nodiscard]] bool at(std::string_view start) const { return rest_.starts_with(start); }

  [[nodiscard]] std::string word() {
    if (at("{") || at("[")) return json();
    std::string text;
    while (!rest_.empty() && !at_blank()) {
      const char c = take();
      if (c == '\'' || c == '"') {
        append_quoted(text, c);
      } else {
        text += c == '\\' && !rest_.empty() ? take() : c;
      }
    }
    return text;
  }

 private:
  [[nodiscard]] bool at_blank() const { return at(" ") || at("\t"); }

  char take() {
    const char c = rest_.front();
    rest_.remove_prefix(1);
    return c;
  }

  void append_quoted(std::string& text, char quote) {
    while (!rest_.empty()) {
      const char c = take();
      if (c == quote) return;
      text += quote == '"' && c == '\\' && (at("\"") || at("\\")) ? take() : c;
    }
    throw BadLine(fmt::format("a {} is not closed", quote));
  }

  // This only finds its end. Whether it is JSON is for its reader to say.
  std::string json() {
    const std::string_view start = rest_;
    std::string skipped;
    for (std::size_t depth = 0; !rest_.empty();) {
      const char c = take();
      if (c == '"') append_quoted(skipped, c);
      if (c == '{' || c == '[') ++depth;
      if ((c == '}' || c == ']') && --depth == 0) {
        return std::string(start.substr(0, start.size() - rest_.size()));
      }
    }
    throw BadLine(fmt::format("a {} is not closed", start.front()));
  }

  std::string_view rest_;
};

void read_call_option(WordReader& reader, client::CallOptions& options) {
  const std::string option = reader.word();
  if (option != "--at" && option != "--id") {
    throw BadLine(fmt::format("there is no option {}; put a string like that in quotes",
                              engine::quote(option)));
  }
  const std::string value = reader.find_word() ? reader.word() : "";
  if (value.empty()) throw BadLine(option + " needs a value");
  if (option == "--id") {
    options.id = value;
    return;
  }
  const char* const end = value.data() + value.size();
  const auto [stop, error] = std::from_chars(value.data(), end, options.at.emplace());
  if (error != std::errc() || stop != end) {
    throw BadLine("--at takes a ts, not " + engine::quote(value));
  }
}

}  // namespace

std::optional<Statement> parse_statement(std::string_view line) {
  WordReader reader(line);
  if (!reader.find_word() || reader.at("#")) return std::nullopt;
  Statement statement{.name = reader.word()};
  while (reader.find_word()) {
    if (reader.at("--")) {
      read_call_option(reader, statement.options);
    } else {
      statement.words.push_back(reader.word());
    }
  }
  return statement;
}

}  // namespace bohm::cli
