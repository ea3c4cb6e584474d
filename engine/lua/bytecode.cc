#include "engine/lua/bytecode.h"

#include "engine/base/check.h"

namespace bohm::engine::lua {
namespace {

class DumpReader {
 public:
  explicit DumpReader(std::string_view dump) : rest_(dump) {}

  Prototype read_all() {
    constexpr std::size_t header_bytes = 32;
    BOHM_CHECK(take(header_bytes).starts_with(LUA_SIGNATURE "\x54"));
    Prototype function = read_function();
    BOHM_CHECK(rest_.empty());
    return function;
  }

 private:
  std::string_view take(std::size_t bytes) {
    BOHM_CHECK(bytes <= rest_.size());
    return std::exchange(rest_, rest_.substr(bytes)).substr(0, bytes);
  }

  template <class T>
  T read() {
    return load<T>(take(sizeof(T)).data());
  }

  // Seven bits to a byte, high ones first. The last byte has its top bit set.
  int read_number() {
    for (int number = 0;;) {
      const int byte = read<std::uint8_t>();
      number = number * 128 + byte % 128;
      if (byte >= 128) return number;
    }
  }

  std::string_view read_string() {
    const int size_and_one = read_number();
    return take(size_and_one == 0 ? 0 : size_and_one - 1);
  }

  Value read_constant() {
    const int tag = read<std::uint8_t>();
    const bool variant = tag >= 16;
    switch (tag % 16) {
      case LUA_TBOOLEAN:
        return variant;
      case LUA_TNUMBER:
        return Value::from_word(variant ? Kind::float64 : Kind::int64, read<std::uint64_t>());
      case LUA_TSTRING:
        return read_string();
      default:
        return {};
    }
  }

  // Each instruction has its distance from the line before, or a mark that it is in a second list.
  std::vector<int> read_lines(int line) {
    constexpr std::int8_t listed_apart = -128;
    const std::string_view distances = take(read_number());
    read_number();
    std::vector<int> lines;
    for (const char distance : distances) {
      if (static_cast<std::int8_t>(distance) == listed_apart) {
        read_number();  // The instruction's position.
        line = read_number();
      } else {
        line += static_cast<std::int8_t>(distance);
      }
      lines.push_back(line);
    }
    return lines;
  }

  void skip_names() {
    for (int locals = read_number(); locals > 0; --locals) {
      read_string();
      read_number();
      read_number();
    }
    for (int upvalues = read_number(); upvalues > 0; --upvalues) read_string();
  }

  Prototype read_function() {
    Prototype function;
    read_string();  // The file.
    const int first_line = read_number();
    read_number();  // The last line.
    function.parameters = read<std::uint8_t>();
    take(1);  // Whether it takes `...`.
    function.registers = read<std::uint8_t>();
    for (int left = read_number(); left > 0; --left) {
      function.code.emplace_back(read<std::uint32_t>());
    }
    for (int left = read_number(); left > 0; --left) function.constants.push_back(read_constant());
    for (int left = read_number(); left > 0; --left) {
      const std::string_view upvalue = take(3);
      function.upvalues.push_back({upvalue[0] != 0, static_cast<std::uint8_t>(upvalue[1])});
    }
    for (int left = read_number(); left > 0; --left) function.children.push_back(read_function());
    function.lines = read_lines(first_line);
    skip_names();
    return function;
  }

  std::string_view rest_;
};

int append(lua_State*, const void* data, std::size_t bytes, void* dump) {
  static_cast<std::string*>(dump)->append(static_cast<const char*>(data), bytes);
  return 0;
}

}  // namespace

Bytecode::Bytecode(lua_State* vm, int index) {
  lua_pushvalue(vm, index);
  BOHM_CHECK(lua_dump(vm, append, &dump_, 0) == 0);
  lua_pop(vm, 1);
  function_ = DumpReader(dump_).read_all();
}

}  // namespace bohm::engine::lua
