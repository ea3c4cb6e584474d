#include "bench/servers/protocol.h"

#include <array>
#include <charconv>
#include <deque>
#include <stdexcept>
#include <string>

#include "engine/base/text.h"

namespace bohm::bench {
namespace {

// RESP. Replies come in the order of their calls.
class Redis final : public Protocol {
 public:
  void write_call(engine::ByteBuffer& out, std::uint32_t tag, std::string_view procedure,
                  std::span<const std::int64_t> arguments, std::size_t accounts) override {
    tags_.push_back(tag);
    write_header(out, '*', 3 + arguments.size());
    write_string(out, "", "FCALL");
    write_string(out, "", procedure);
    write_string(out, "", Digits(static_cast<std::int64_t>(accounts)).view());
    for (std::size_t at = 0; at < arguments.size(); ++at) {
      write_string(out, at < accounts ? "account:" : "", Digits(arguments[at]).view());
    }
  }

  bool read_reply(std::string_view& in, Reply& reply) override {
    std::string_view rest = in;
    const bool is_list = rest.starts_with('*');
    const std::optional<std::int64_t> count = is_list ? read_line(rest, '*') : 1;
    if (!count) return false;
    reply.numbers.clear();
    while (std::ssize(reply.numbers) < *count) {
      const std::optional<std::int64_t> number = read_line(rest, ':');
      if (!number) return false;
      reply.numbers.push_back(*number);
    }
    if (tags_.empty()) throw std::runtime_error("Redis answered a call that was not made");
    reply.tag = tags_.front();
    tags_.pop_front();
    in = rest;
    return true;
  }

 private:
  class Digits {
   public:
    explicit Digits(std::int64_t number)
        : size_(std::to_chars(text_.begin(), text_.end(), number).ptr - text_.begin()) {}
    [[nodiscard]] std::string_view view() const { return {text_.data(), size_}; }

   private:
    std::array<char, 20> text_;
    std::size_t size_;
  };

  static void write_header(engine::ByteBuffer& out, char type, std::size_t size) {
    *out.extend(1) = type;
    out.append(Digits(static_cast<std::int64_t>(size)).view());
    out.append("\r\n");
  }

  static void write_string(engine::ByteBuffer& out, std::string_view prefix,
                           std::string_view text) {
    write_header(out, '$', prefix.size() + text.size());
    out.append(prefix);
    out.append(text);
    out.append("\r\n");
  }

  static std::optional<std::int64_t> read_line(std::string_view& in, char type) {
    const std::size_t end = in.find("\r\n");
    if (end == std::string_view::npos) return std::nullopt;
    std::int64_t number = 0;
    if (in[0] != type || std::from_chars(&in[1], &in[end], number).ptr != &in[end]) {
      throw std::runtime_error("expected a number from Redis, but got " +
                               engine::quote(in.substr(0, end)));
    }
    in.remove_prefix(end + 2);
    return number;
  }

  std::deque<std::uint32_t> tags_;
};

// IPROTO: after a greeting, each message is a length, a header map and a body map in MessagePack.
class Tarantool final : public Protocol {
 public:
  void write_call(engine::ByteBuffer& out, std::uint32_t tag, std::string_view procedure,
                  std::span<const std::int64_t> arguments, std::size_t) override {
    const auto write_bytes = [&](auto... bytes) {
      ((*out.extend(1) = static_cast<char>(bytes)), ...);
    };
    const std::size_t start = out.size();
    out.extend(length_bytes);
    write_bytes(small_map + 2, type_key, call_type, sync_key);
    put_number(out.extend(length_bytes), tag);
    write_bytes(small_map + 2, function_key, small_string + procedure.size());
    out.append(procedure);
    write_bytes(arguments_key, small_array + arguments.size());
    for (const std::int64_t argument : arguments) put_number(out.extend(length_bytes), argument);
    put_number(out.data() + start, out.size() - start - length_bytes);
  }

  bool read_reply(std::string_view& in, Reply& reply) override {
    if (!greeted_ && !read_greeting(in)) return false;
    if (in.size() < length_bytes) return false;
    std::string_view message = in;
    const std::size_t length = read_head(message);
    if (message.size() < length) return false;
    in = message.substr(length);
    message = message.substr(0, length);

    for (std::uint64_t fields = read_head(message); fields != 0; --fields) {
      const std::uint64_t key = read_head(message);
      const std::uint64_t value = read_head(message);
      if (key == sync_key) reply.tag = static_cast<std::uint32_t>(value);
    }
    read_head(message);  // The body, whose first field is the results or an error's text.
    const std::uint64_t key = read_head(message);
    const std::uint64_t size = read_head(message);
    if (key != data_key) {
      throw std::runtime_error("Tarantool says " + engine::quote(message.substr(0, size)));
    }
    reply.numbers.clear();
    while (reply.numbers.size() < size) {
      reply.numbers.push_back(static_cast<std::int64_t>(read_head(message)));
    }
    return true;
  }

 private:
  enum : unsigned { small_map = 0x80, small_array = 0x90, small_string = 0xa0, uint32 = 0xce };
  static constexpr unsigned type_key = 0x00, sync_key = 0x01, arguments_key = 0x21,
                            function_key = 0x22, data_key = 0x30, call_type = 0x0a;
  static constexpr std::size_t length_bytes = 5;

  static void put_number(char* to, std::uint64_t number) {
    *to = static_cast<char>(uint32);
    engine::store(to + 1, __builtin_bswap32(static_cast<std::uint32_t>(number)));
  }

  bool read_greeting(std::string_view& in) {
    constexpr std::size_t greeting_bytes = 128;
    constexpr std::string_view name = "Tarantool";
    if (!name.starts_with(in.substr(0, name.size()))) {
      throw std::runtime_error("the server is not Tarantool");
    }
    greeted_ = in.size() >= greeting_bytes;
    if (greeted_) in.remove_prefix(greeting_bytes);
    return greeted_;
  }

  static std::uint64_t read_big_endian(std::string_view& in, std::size_t bytes) {
    if (in.size() < bytes) throw std::runtime_error("a message from Tarantool is cut short");
    std::uint64_t number = 0;
    for (const char byte : in.substr(0, bytes)) {
      number = number << 8U | static_cast<unsigned char>(byte);
    }
    in.remove_prefix(bytes);
    return number;
  }

  // An unsigned number, or the size of the map, array or string that follows.
  static std::uint64_t read_head(std::string_view& in) {
    const std::uint64_t first = read_big_endian(in, 1);
    if (first < small_map) return first;
    if (first < small_string) return first & 0x0fU;
    if (first < 0xc0) return first & 0x1fU;
    if (first >= 0xcc && first <= 0xcf) return read_big_endian(in, 1U << (first - 0xcc));  // Number
    if (first >= 0xd9 && first <= 0xdb) return read_big_endian(in, 1U << (first - 0xd9));  // String
    if (first >= 0xdc && first <= 0xdf) return read_big_endian(in, 2U << (first & 1U));
    throw std::runtime_error("Tarantool sent something other than a whole, unsigned number");
  }

  bool greeted_ = false;
};

}  // namespace

std::unique_ptr<Protocol> make_protocol(Product product) {
  if (product == Product::redis) return std::make_unique<Redis>();
  return std::make_unique<Tarantool>();
}

}  // namespace bohm::bench
