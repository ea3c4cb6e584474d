#include "engine/lua/pattern_meter.h"

#include <algorithm>
#include <cctype>

namespace bohm::engine::lua {
namespace {

constexpr std::size_t probes_per_step = 2;
constexpr std::size_t compared_bytes_per_probe = 32;
constexpr int max_depth = 200;  // Lua's matcher gives up here too.

// Whether `c` is in the class that `letter` names after a percent sign.
bool in_named_class(char c, char letter) {
  using Test = int (*)(int);
  constexpr std::string_view letters = "acdglpsuwxz";
  static constexpr Test tests[] = {isalpha,
                                   iscntrl,
                                   isdigit,
                                   isgraph,
                                   islower,
                                   ispunct,
                                   isspace,
                                   isupper,
                                   isalnum,
                                   isxdigit,
                                   [](int byte) { return byte == 0 ? 1 : 0; }};
  const auto lower = static_cast<char>(tolower(static_cast<unsigned char>(letter)));
  const std::size_t known = letters.find(lower);
  if (known == std::string_view::npos) return c == letter;
  return (tests[known](static_cast<unsigned char>(c)) != 0) == (letter == lower);
}

}  // namespace

std::uint64_t PatternMeter::search(std::size_t from, std::uint64_t wanted, bool may_anchor) {
  spend(pattern_.size());
  const bool anchored = may_anchor && pattern_.starts_with('^');
  std::uint64_t found = 0;
  for (std::size_t at = from, last_end = none; at <= subject_.size() && found < wanted;) {
    captures_.clear();
    const std::size_t end = match(at, anchored ? 1 : 0, 1);
    if (end != none && end != last_end) {
      ++found;
      at = last_end = end;
    } else {
      ++at;
    }
    if (anchored) break;
  }
  return found;
}

void PatternMeter::search_plain(std::size_t from) {
  if (pattern_.empty()) return;
  while (from < subject_.size()) {
    const std::size_t at = std::min(subject_.find(pattern_[0], from), subject_.size());
    spend(1 + (at - from + pattern_.size()) / compared_bytes_per_probe);
    if (subject_.substr(at).starts_with(pattern_)) return;
    from = at + 1;
  }
}

void PatternMeter::spend(std::size_t probes) {
  unpaid_probes_ += probes;
  sandbox_.charge(unpaid_probes_ / probes_per_step);
  unpaid_probes_ %= probes_per_step;
}

std::size_t PatternMeter::match(std::size_t at, std::size_t item, int depth) {
  if (depth > max_depth) raise(sandbox_.vm(), "pattern too complex");
  while (at != none && item < pattern_.size()) {
    spend(1);
    const char first = pattern_[item];
    const char escaped = first == '%' ? symbol(item + 1) : '\0';
    if (first == '(' || first == ')') return match_capture(at, item, depth);
    if (first == '$' && item + 1 == pattern_.size()) return at == subject_.size() ? at : none;
    if (escaped == 'b') {
      if (item + 4 > pattern_.size()) {
        raise(sandbox_.vm(), "malformed pattern (missing arguments to '%b')");
      }
      at = match_balanced(at, pattern_[item + 2], pattern_[item + 3]);
      item += 4;
    } else if (escaped == 'f') {
      item += 2;
      if (symbol(item) != '[') raise(sandbox_.vm(), "missing '[' after '%f' in pattern");
      const std::size_t end = class_end(item);
      spend(end - item);
      const auto inside = [&](std::size_t place) {
        return in_class(place < subject_.size() ? subject_[place] : '\0', item, end);
      };
      if (inside(at - 1) || !inside(at)) return none;
      item = end;
    } else if (escaped >= '0' && escaped <= '9') {
      at = match_earlier(at, escaped - '0');
      item += 2;
    } else {
      const std::size_t end = class_end(item);
      const char suffix = symbol(end);
      const bool optional = suffix == '*' || suffix == '-' || suffix == '?';
      if (!accepts(at, item, end)) {
        if (!optional) return none;
        item = end + 1;
      } else if (suffix == '?') {
        if (const std::size_t rest = match(at + 1, end + 1, depth + 1); rest != none) return rest;
        item = end + 1;
      } else if (optional || suffix == '+') {
        return match_repeated(suffix == '+' ? at + 1 : at, item, end, depth);
      } else {
        ++at;
        item = end;
      }
    }
  }
  return at;
}

std::size_t PatternMeter::match_capture(std::size_t at, std::size_t item, int depth) {
  if (pattern_[item] == '(') {
    const bool position = symbol(item + 1) == ')';
    captures_.push_back({at, none, !position});
    const std::size_t end = match(at, item + (position ? 2 : 1), depth + 1);
    if (end == none) captures_.pop_back();
    return end;
  }
  std::size_t count = captures_.size();
  while (count > 0 && !captures_[count - 1].open) --count;
  if (count == 0) raise(sandbox_.vm(), "invalid pattern capture");
  const Capture before = captures_[count - 1];
  captures_[count - 1] = {before.begin, at, false};
  const std::size_t end = match(at, item + 1, depth + 1);
  if (end == none) captures_[count - 1] = before;
  return end;
}

std::size_t PatternMeter::match_repeated(std::size_t at, std::size_t item, std::size_t suffix,
                                         int depth) {
  const bool lazy = pattern_[suffix] == '-';
  std::size_t taken = at;
  while (!lazy && accepts(taken, item, suffix)) ++taken;
  for (;; lazy ? ++taken : --taken) {
    if (const std::size_t end = match(taken, suffix + 1, depth + 1); end != none) return end;
    if (lazy ? !accepts(taken, item, suffix) : taken == at) return none;
  }
}

std::size_t PatternMeter::match_balanced(std::size_t at, char opening, char closing) {
  if (!subject_.substr(at).starts_with(opening)) return none;
  for (std::size_t open = 1; ++at < subject_.size(); spend(1)) {
    if (subject_[at] == closing) {
      if (--open == 0) return at + 1;
    } else if (subject_[at] == opening) {
      ++open;
    }
  }
  return none;
}

std::size_t PatternMeter::match_earlier(std::size_t at, std::size_t number) {
  if (number == 0 || number > captures_.size() || captures_[number - 1].open) {
    raise(sandbox_.vm(), "invalid capture index in pattern");
  }
  const Capture& capture = captures_[number - 1];
  if (capture.end == none) return none;
  const std::string_view text = subject_.substr(capture.begin, capture.end - capture.begin);
  spend(text.size() / compared_bytes_per_probe);
  return subject_.substr(at).starts_with(text) ? at + text.size() : none;
}

bool PatternMeter::accepts(std::size_t at, std::size_t item, std::size_t end) {
  spend(1 + (end - item) / 4);
  return at < subject_.size() && in_class(subject_[at], item, end);
}

bool PatternMeter::in_class(char c, std::size_t item, std::size_t end) const {
  if (pattern_[item] == '%') return in_named_class(c, pattern_[item + 1]);
  if (pattern_[item] != '[') return pattern_[item] == '.' || pattern_[item] == c;

  const auto byte = [](char value) { return static_cast<unsigned char>(value); };
  const bool negated = pattern_[item + 1] == '^';
  const std::size_t closing = end - 1;
  bool found = false;
  for (std::size_t at = item + (negated ? 2 : 1); at < closing && !found; ++at) {
    if (pattern_[at] == '%') {
      found = in_named_class(c, pattern_[++at]);
    } else if (pattern_[at + 1] == '-' && at + 2 < closing) {
      found = byte(pattern_[at]) <= byte(c) && byte(c) <= byte(pattern_[at + 2]);
      at += 2;
    } else {
      found = pattern_[at] == c;
    }
  }
  return found != negated;
}

std::size_t PatternMeter::class_end(std::size_t item) const {
  const auto after = [&](std::size_t at) { return at + (symbol(at) == '%' ? 2 : 1); };
  if (pattern_[item] != '[') {
    if (after(item) > pattern_.size()) raise(sandbox_.vm(), "malformed pattern (ends with '%')");
    return after(item);
  }
  std::size_t at = after(item + (symbol(item + 1) == '^' ? 2 : 1));  // The first may be a ']'.
  while (at < pattern_.size() && pattern_[at] != ']') at = after(at);
  if (at >= pattern_.size()) raise(sandbox_.vm(), "malformed pattern (missing ']')");
  return at + 1;
}

}  // namespace bohm::engine::lua
