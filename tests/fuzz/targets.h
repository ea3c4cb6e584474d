// Each target hands any bytes to a parser. It stops the program if a promise is broken, and
// otherwise says whether the parser took the input, as it must for a seed.
#pragma once

#include <array>
#include <string_view>

#include "engine/base/check.h"

namespace bohm::fuzz {

// wire.cc
bool request(std::string_view input);
bool http_request(std::string_view input);
bool http_body(std::string_view input);
bool response(std::string_view input);
bool etcd_answer(std::string_view input);

// text.cc
bool json_text(std::string_view input);
bool rows(std::string_view input);
bool topology(std::string_view input);
bool application(std::string_view input);
bool shell_line(std::string_view input);
bool address(std::string_view input);

// disk.cc
bool records(std::string_view input);
bool directory(std::string_view input);
bool plugin_image(std::string_view input);

// lua.cc
bool lua_body(std::string_view input);
bool lua_pattern(std::string_view input);

struct Target {
  std::string_view name;  // Also of its folder in corpus/.
  bool (*run)(std::string_view input);
};

inline constexpr auto targets = std::to_array<Target>({
    {"address", address},
    {"application", application},
    {"body", http_body},
    {"directory", directory},
    {"etcd", etcd_answer},
    {"http", http_request},
    {"json", json_text},
    {"lua", lua_body},
    {"pattern", lua_pattern},
    {"plugin", plugin_image},
    {"records", records},
    {"request", request},
    {"response", response},
    {"rows", rows},
    {"shell", shell_line},
    {"topology", topology},
});

// Takes the first line off `input`, and gives it without its end.
inline std::string_view take_line(std::string_view& input) {
  const std::string_view line = input.substr(0, input.find('\n'));
  input.remove_prefix(line.size() + (line.size() < input.size() ? 1 : 0));
  return line;
}

// Whether the line that some inputs start with asks for `option`.
inline bool asks_for(std::string_view line, std::string_view option) {
  return line.find(option) != std::string_view::npos;
}

// UTF-8 that cannot steer a terminal.
[[nodiscard]] bool is_one_plain_line(std::string_view text);

}  // namespace bohm::fuzz
