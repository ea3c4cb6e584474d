// Lua's pattern matcher backtracks, and no hook can interrupt it. This walks the same search first,
// and charges as it goes, so the real one starts only if it is known to end within the budget.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "engine/lua/sandbox.h"

namespace bohm::engine::lua {

class PatternMeter {
 public:
  PatternMeter(Sandbox& sandbox, std::string_view subject, std::string_view pattern)
      : sandbox_(sandbox), subject_(subject), pattern_(pattern) {}

  // Charges for finding up to `wanted` matches, starting at `from`. Returns how many there are.
  std::uint64_t search(std::size_t from, std::uint64_t wanted, bool may_anchor);

  // Charges for finding the pattern as plain text.
  void search_plain(std::size_t from);

 private:
  static constexpr std::size_t none = std::string_view::npos;

  struct Capture {
    std::size_t begin;
    std::size_t end;  // `none` while it is open, and for the capture of a position.
    bool open;
  };

  // Each takes a place in the subject and one in the pattern. Those that return a place give the
  // end of the match, or `none`.
  std::size_t match(std::size_t at, std::size_t item, int depth);
  std::size_t match_capture(std::size_t at, std::size_t item, int depth);
  std::size_t match_repeated(std::size_t at, std::size_t item, std::size_t suffix, int depth);
  std::size_t match_balanced(std::size_t at, char opening, char closing);
  std::size_t match_earlier(std::size_t at, std::size_t number);
  [[nodiscard]] bool accepts(std::size_t at, std::size_t item, std::size_t end);
  [[nodiscard]] bool in_class(char c, std::size_t item, std::size_t end) const;
  [[nodiscard]] std::size_t class_end(std::size_t item) const;

  // Zero past the end, as in Lua's own strings.
  [[nodiscard]] char symbol(std::size_t at) const {
    return at < pattern_.size() ? pattern_[at] : '\0';
  }
  void spend(std::size_t probes);

  Sandbox& sandbox_;
  std::string_view subject_;
  std::string_view pattern_;
  std::vector<Capture> captures_;
  std::size_t unpaid_probes_ = 0;
};

}  // namespace bohm::engine::lua
