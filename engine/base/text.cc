#include "engine/base/text.h"

#include <fmt/core.h>
#include <kj/encoding.h>

#include <algorithm>
#include <numeric>
#include <vector>

#include "engine/base/limits.h"

namespace bohm::engine {
namespace {

// The size of the character that starts `text`, or 0 if it is not well-formed UTF-8.
std::size_t character_bytes(std::string_view text) {
  const auto byte = [&](std::size_t at) { return static_cast<unsigned char>(text[at]); };
  const unsigned lead = byte(0);
  if (lead < 0x80) return 1;
  if (lead < 0xC2 || lead > 0xF4) return 0;
  const std::size_t size = 2U + (lead >= 0xE0 ? 1U : 0U) + (lead >= 0xF0 ? 1U : 0U);
  if (text.size() < size) return 0;
  for (std::size_t at = 1; at < size; ++at) {
    if ((byte(at) & 0xC0U) != 0x80) return 0;
  }
  const bool overlong = (lead == 0xE0 && byte(1) < 0xA0) || (lead == 0xF0 && byte(1) < 0x90);
  const bool surrogate = lead == 0xED && byte(1) >= 0xA0;
  const bool past_unicode = lead == 0xF4 && byte(1) >= 0x90;
  return overlong || surrogate || past_unicode ? 0 : size;
}

char lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }

std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> costs(to.size() + 1);
  std::iota(costs.begin(), costs.end(), 0);
  for (const char letter : from) {
    std::size_t diagonal = costs[0]++;
    for (std::size_t at = 1; at <= to.size(); ++at) {
      const std::size_t replaced = diagonal + (lower(letter) == lower(to[at - 1]) ? 0 : 1);
      diagonal = costs[at];
      costs[at] = std::min({replaced, costs[at] + 1, costs[at - 1] + 1});
    }
  }
  return costs.back();
}

}  // namespace

bool is_utf8(std::string_view text) {
  while (!text.empty()) {
    const std::size_t size = character_bytes(text);
    if (size == 0) return false;
    text.remove_prefix(size);
  }
  return true;
}

std::string clip(std::string_view text, std::size_t max_bytes) {
  constexpr std::string_view cut = "...";
  const std::size_t room = text.size() <= max_bytes ? max_bytes : max_bytes - cut.size();
  std::string out;
  while (!text.empty()) {
    const std::size_t size = character_bytes(text);
    const std::string_view character = size == 0 ? "?" : text.substr(0, size);
    if (out.size() + character.size() > room) return out.append(cut);
    out += character;
    text.remove_prefix(character.size());
  }
  return out;
}

std::string quote(std::string_view text) {
  constexpr std::size_t max_quoted_bytes = 80;
  std::string out = "'";
  unsigned before = 0;
  for (const char c : clip(text, max_quoted_bytes)) {
    const unsigned byte = static_cast<unsigned char>(c);
    const bool c1_control = before == 0xC2 && byte < 0xA0;
    if (c1_control) out.pop_back();
    out += byte < 0x20 || byte == 0x7F || c1_control ? fmt::format("\\x{:02x}", byte)
                                                     : std::string(1, c);
    before = byte;
  }
  return out + "'";
}

bool is_name(std::string_view text) {
  const auto digit = [](char c) { return c >= '0' && c <= '9'; };
  const auto allowed = [&](char c) {
    return digit(c) || c == '_' || (lower(c) >= 'a' && lower(c) <= 'z');
  };
  return !text.empty() && text.size() <= max_name_bytes && !digit(text[0]) &&
         std::ranges::all_of(text, allowed);
}

std::string suggest(std::string_view word, std::span<const std::string_view> known) {
  if (word.size() > 2 * max_name_bytes) return "";
  std::string_view nearest;
  std::size_t least = std::max<std::size_t>(2, word.size() / 2) + 1;
  for (const std::string_view candidate : known) {
    const std::size_t distance = edit_distance(word, candidate);
    if (distance < least) {
      least = distance;
      nearest = candidate;
    }
  }
  return nearest.empty() ? "" : fmt::format("; did you mean '{}'?", nearest);
}

std::optional<std::string> decode_base64(std::string_view text) {
  const auto decoded = kj::decodeBase64(kj::arrayPtr(text.data(), text.size()));
  if (decoded.hadErrors) return std::nullopt;
  return std::string(decoded.begin(), decoded.end());
}

}  // namespace bohm::engine
