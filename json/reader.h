// Reads values and calls from JSON. No integer passes through a double.
#pragma once

#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>

#include "client/value.h"

namespace bohm::json {

class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct Call {
  std::string procedure;
  client::List args;
  std::string id;  // Empty for none.
};

// It keeps its buffers from one text to the next. Every method throws Error.
class Reader {
 public:
  Reader();
  ~Reader();

  [[nodiscard]] client::Value value(std::string_view text);

  // Of the form {"procedure": NAME, "args": [...], "id": ID}.
  [[nodiscard]] Call call(std::string_view text);

  // Of one call or a list of them, each of which goes to `take`. Returns whether it is a list.
  bool calls(std::string_view text, const std::function<void(Call&&)>& take);

 private:
  class Parser;
  std::unique_ptr<Parser> parser_;
};

}  // namespace bohm::json
