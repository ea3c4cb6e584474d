// Writes values as text that stays text: nothing stored can steer a terminal or break a line.
#pragma once

#include <string>
#include <string_view>

#include "client/answers.h"

namespace bohm::json {

// On one line. An int64 is exact, a float64 has a point or an exponent, and bytes are base64.
void append_json(std::string& out, const client::Value& value);
void append_json_string(std::string& out, std::string_view text);
void append_outcome(std::string& out, const client::Outcome& outcome);

[[nodiscard]] std::string to_base64(std::string_view bytes);

// Writes each control character as \u001b, except for those in `kept`.
[[nodiscard]] std::string escape_controls(std::string_view text, std::string_view kept = {});

}  // namespace bohm::json
