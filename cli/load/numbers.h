// Reads numbers as people and spreadsheets write them.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace bohm::cli::load {

// Without the spaces, tabs and no-break spaces at its ends.
[[nodiscard]] std::string_view trim(std::string_view text);

// `text` as std::from_chars takes it, if it is a number whose decimal mark is `mark`: '.' or ','.
// Its thousands may be set off by the other of those, by spaces or by apostrophes.
[[nodiscard]] std::optional<std::string> plain_number(std::string_view text, char mark);

}  // namespace bohm::cli::load
