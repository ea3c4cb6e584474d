// Reads bohm-bench's flags.
#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <boost/program_options.hpp>
#include <cmath>
#include <sstream>

namespace bohm::bench {

namespace po = boost::program_options;

// A command's flags. Each writes to a variable, whose value beforehand is its default.
class Flags {
 public:
  template <class T>
  void number(const char* name, T& value, std::type_identity_t<T> low, std::type_identity_t<T> high,
              const char* help) {
    // Read as a double, since Boost would take "-1" for a huge unsigned number.
    const auto store = [=, &value](double given) {
      const bool within = given >= static_cast<double>(low) && given <= static_cast<double>(high);
      if (!within || (std::integral<T> && given != std::floor(given))) {
        throw po::error(fmt::format("--{} takes a {}number from {} to {}, not {}", name,
                                    std::integral<T> ? "whole " : "", low, high, given));
      }
      value = static_cast<T>(given);
    };
    auto* const semantic = po::value<double>()->value_name("N")->notifier(store);
    add(name, semantic->default_value(static_cast<double>(value), fmt::to_string(value)), help);
  }

  void text(const char* name, std::string& value, const char* help) {
    add(name, po::value(&value)->value_name("TEXT")->default_value(value), help);
  }

  // `value` becomes the position of the given word. The first is the default.
  template <class T>
  void choice(const char* name, T& value, const std::vector<std::string>& words) {
    const std::string all = fmt::format("{}", fmt::join(words, ", "));
    const auto store = [=, &value](const std::string& given) {
      const auto found = std::ranges::find(words, given);
      if (found == words.end()) {
        throw po::error(fmt::format("--{} is one of {}, not '{}'", name, all, given));
      }
      value = static_cast<T>(found - words.begin());
    };
    auto* const semantic = po::value<std::string>()->value_name("WORD")->notifier(store);
    add(name, semantic->default_value(words[0]), ("one of " + all).c_str());
  }

  // Giving the flag turns `value` over.
  void toggle(const char* name, bool& value, const char* help) {
    add(name, po::bool_switch()->notifier([&value](bool given) { value = value != given; }), help);
  }

  void parse(const std::vector<std::string>& words) const {
    po::variables_map given;
    po::store(
        po::command_line_parser(words)
            .options(described_)
            .positional({})
            .style(po::command_line_style::unix_style ^ po::command_line_style::allow_guessing)
            .run(),
        given);
    po::notify(given);
  }

  [[nodiscard]] std::string help() const { return (std::ostringstream() << described_).str(); }

 private:
  void add(const char* name, const po::value_semantic* semantic, const char* help) {
    described_.add_options()(name, semantic, help);
  }

  po::options_description described_{100};
};

inline void require(bool condition, const char* complaint) {
  if (!condition) throw po::error(complaint);
}

}  // namespace bohm::bench
