// Reads the values of a command's options and arguments.
#pragma once

#include <fmt/core.h>

#include <boost/program_options/errors.hpp>
#include <boost/program_options/variables_map.hpp>
#include <charconv>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "cli/commands.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"

namespace bohm::cli {

namespace po = boost::program_options;
using Words = std::vector<std::string>;

// What was typed after a command's name. A mistake in it throws po::error.
struct Invocation {
  po::variables_map options;
  Words words;  // Those that are not options.

  [[nodiscard]] bool has(const char* option) const { return options.count(option) != 0; }

  [[nodiscard]] std::string text(const char* option) const {
    return options[option].as<std::string>();
  }

  void expect_at_most(std::size_t count) const {
    if (words.size() > count) throw po::error("unexpected argument " + engine::quote(words[count]));
  }

  [[nodiscard]] const std::string& only_word(const char* what) const {
    if (words.empty()) throw po::error(fmt::format("{} is missing", what));
    expect_at_most(1);
    return words[0];
  }

  // Zero if the option is not given.
  [[nodiscard]] std::uint32_t threads(const char* option) const {
    if (!has(option)) return 0;
    const std::string word = text(option);
    std::uint32_t count = 0;
    const char* const end = word.data() + word.size();
    if (std::from_chars(word.data(), end, count).ptr != end || count == 0 ||
        count > engine::max_stage_threads) {
      throw po::error(fmt::format("--{} takes a number from 1 to {}, not {}", option,
                                  engine::max_stage_threads, engine::quote(word)));
    }
    return count;
  }

  // `what` says what the option takes.
  [[nodiscard]] std::optional<std::uint64_t> number(const char* option, std::uint64_t most,
                                                    std::string_view what) const {
    if (!has(option)) return std::nullopt;
    const std::string word = text(option);
    std::uint64_t value = 0;
    const char* const end = word.data() + word.size();
    const auto [stop, error] = std::from_chars(word.data(), end, value);
    if (error != std::errc() || stop != end || value > most) {
      throw po::error(fmt::format("--{} takes {}, not {}", option, what, engine::quote(word)));
    }
    return value;
  }

  [[nodiscard]] std::optional<std::uint64_t> ts(const char* option) const {
    return number(option, std::numeric_limits<std::uint64_t>::max(),
                  "a ts, as an outcome gives it");
  }

  // From the options, or else from the environment.
  [[nodiscard]] Destination destination() const;
};

}  // namespace bohm::cli
