#include "json/reader.h"

#include <simdjson.h>

#include <algorithm>
#include <array>
#include <utility>

#include "engine/base/text.h"

namespace bohm::json {
namespace {

namespace dom = simdjson::dom;
using client::Value;

constexpr const char* call_form = R"(a call is {"procedure": NAME, "args": [...]})";
constexpr const char* line_form = R"(a call is {"procedure": NAME, "args": [...]} on one line)";

std::string explain(simdjson::error_code error, std::string_view text) {
  if (text.find('\0') != std::string_view::npos) {
    return "there is a zero byte, as in UTF-16 with no byte-order mark; save the file as UTF-8";
  }
  switch (error) {
    case simdjson::UTF8_ERROR:
      return "the text is not UTF-8";
    case simdjson::NUMBER_ERROR:
      return "a number is malformed, or too large for an int64 or a float64";
    case simdjson::DEPTH_ERROR:
      return "lists and maps nest too deep";
    case simdjson::UNCLOSED_STRING:
      return "a string is not closed";
    case simdjson::STRING_ERROR:
      return "a string has a wrong escape";
    case simdjson::UNESCAPED_CHARS:
      return "a string has a control character that is not escaped";
    default:
      return engine::quote(text) + " is not valid JSON";
  }
}

Value to_value(dom::element element);

client::List to_list(dom::array array) {
  client::List list;
  list.reserve(array.size());
  for (const dom::element item : array) list.push_back(to_value(item));
  return list;
}

client::Map to_map(dom::object object) {
  client::Map map;
  map.reserve(object.size());
  for (const auto [name, value] : object) map.push_back({std::string(name), to_value(value)});
  return map;
}

Value to_value(dom::element element) {
  switch (element.type()) {
    case dom::element_type::BOOL:
      return bool(element);
    case dom::element_type::INT64:
      return std::int64_t(element);
    case dom::element_type::UINT64:
      throw Error(std::to_string(std::uint64_t(element)) + " is too large for an int64");
    case dom::element_type::DOUBLE:
      return double(element);
    case dom::element_type::STRING:
      return std::string_view(element);
    case dom::element_type::ARRAY:
      return to_list(dom::array(element));
    case dom::element_type::OBJECT:
      return to_map(dom::object(element));
    case dom::element_type::NULL_VALUE:
      break;
  }
  return {};
}

constexpr auto call_keys = std::to_array<std::string_view>({"procedure", "args", "id"});

Call to_call(dom::element root, const char* form) {
  if (!root.is_object()) throw Error(form);

  Call call;
  std::array<bool, call_keys.size()> given{};
  for (const auto [key, value] : dom::object(root)) {
    const auto* const known = std::ranges::find(call_keys, key);
    if (known == call_keys.end()) {
      throw Error("a call has no key " + engine::quote(key) + engine::suggest(key, call_keys));
    }
    if (std::exchange(given[known - call_keys.begin()], true)) {
      throw Error(engine::quote(key) + " is given twice");
    }
    if (key == "args") {
      if (!value.is_array()) throw Error("'args' must be a list");
      call.args = to_list(dom::array(value));
    } else if (key == "id") {
      // Whoever gives an id counts on it, so one that is empty must not pass for none.
      if (value.is_string()) call.id = std::string_view(value);
      if (call.id.empty()) throw Error("'id' must be a string that is not empty");
    } else {
      if (!value.is_string()) throw Error("'procedure' must be a string");
      call.procedure = std::string_view(value);
    }
  }
  if (!given[0]) throw Error(std::string("'procedure' is missing: ") + form);
  return call;
}

}  // namespace

class Reader::Parser {
 public:
  // The element lasts until the next text.
  dom::element parse(std::string_view text) {
    dom::element root;
    if (const auto error = parser_.parse(text.data(), text.size()).get(root)) {
      throw Error(explain(error, text));
    }
    return root;
  }

 private:
  dom::parser parser_;
};

Reader::Reader() : parser_(std::make_unique<Parser>()) {}
Reader::~Reader() = default;

Value Reader::value(std::string_view text) { return to_value(parser_->parse(text)); }

Call Reader::call(std::string_view text) { return to_call(parser_->parse(text), line_form); }

bool Reader::calls(std::string_view text, const std::function<void(Call&&)>& take) {
  const dom::element root = parser_->parse(text);
  if (!root.is_array()) {
    take(to_call(root, call_form));
    return false;
  }
  std::size_t number = 1;
  try {
    for (const dom::element item : dom::array(root)) {
      take(to_call(item, call_form));
      ++number;
    }
  } catch (const Error& error) {
    throw Error("call " + std::to_string(number) + ": " + error.what());
  }
  return true;
}

}  // namespace bohm::json
