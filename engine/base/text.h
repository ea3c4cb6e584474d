// Checking users' text, and showing it in messages.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace bohm::engine {

[[nodiscard]] bool is_utf8(std::string_view text);

// Valid UTF-8 of at most `max_bytes`: stray bytes become '?', and what does not fit becomes "...".
[[nodiscard]] std::string clip(std::string_view text, std::size_t max_bytes);

// In single quotes, clipped to a line's worth, with control characters escaped.
[[nodiscard]] std::string quote(std::string_view text);

// Whether `text` may name a table, a column, a procedure or a parameter.
[[nodiscard]] bool is_name(std::string_view text);
inline constexpr std::string_view name_rule =
    "a name has 1 to 64 letters, digits and underscores, and does not start with a digit";

// "; did you mean 'x'?" for the candidate nearest to `word`, or nothing if none is near.
[[nodiscard]] std::string suggest(std::string_view word, std::span<const std::string_view> known);

// Takes the standard alphabet, with padding or without.
[[nodiscard]] std::optional<std::string> decode_base64(std::string_view text);

}  // namespace bohm::engine
