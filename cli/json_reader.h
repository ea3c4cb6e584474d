// Reads values and calls from JSON. No integer passes through a double.
#pragma once

#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>

#include "client/value.h"

namespace bohm::cli {

class JsonError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct Call {
  std::string procedure;
  client::List args;
  std::string id;  // Empty for none.
};

// It keeps its buffers from one text to the next. Both methods throw JsonError.
class JsonReader {
 public:
  JsonReader();
  ~JsonReader();

  [[nodiscard]] client::Value value(std::string_view text);

  // Of the form {"procedure": NAME, "args": [...], "id": ID}.
  [[nodiscard]] Call call(std::string_view text);

 private:
  class Parser;
  std::unique_ptr<Parser> parser_;
};

}  // namespace bohm::cli
