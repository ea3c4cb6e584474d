#include "client/request.h"

#include <capnp/message.h>
#include <capnp/serialize.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <string>

#include "schema/wire.capnp.h"

// The encoding is at https://capnproto.org/encoding.html. `capnp compile -ocapnp wire.capnp` prints
// where each field lies, and those places never change as a schema grows.

namespace bohm::client {
namespace {

using Word = std::uint64_t;

struct Shape {
  Word data_words;
  Word pointers;

  [[nodiscard]] constexpr Word words() const { return data_words + pointers; }
};

constexpr Shape request_shape{2, 1};  // Union tag, unordered, past and stale, at; calls.
constexpr Shape value_shape{2, 1};    // Union tag and bool, number; anything longer.
constexpr Shape field_shape{0, 2};    // name, value.

// fromJson; procedure, args, and id. A reader takes a pointer that is left out for empty.
constexpr Shape call_shape(bool has_id) { return {1, has_id ? 3U : 2U}; }

// The segment table, the root pointer, the Request, and the tag of its list of calls.
constexpr std::size_t preamble_words = 2 + request_shape.words() + 1;
constexpr std::size_t max_call_words = schema::MAX_REQUEST_BYTES / sizeof(Word) - preamble_words;
constexpr std::size_t max_kept_words = (256U << 10U) / sizeof(Word);
constexpr std::size_t max_zeroed_ahead_words = 512;
constexpr std::size_t max_token_bytes = 1024;

constexpr Word offset_bits(Word offset) { return offset << 2U; }

constexpr Word struct_pointer(Word offset, Shape shape) {
  return offset_bits(offset) | shape.data_words << 32U | shape.pointers << 48U;
}

enum class Elements : Word { bytes = 2, structs = 7 };

constexpr Word list_pointer(Word offset, Elements elements, Word size) {
  return 1U | offset_bits(offset) | static_cast<Word>(elements) << 32U | size << 35U;
}

constexpr std::size_t data_words(std::size_t bytes) { return (bytes + 7) / sizeof(Word); }
constexpr std::size_t text_words(std::string_view text) { return data_words(text.size() + 1); }

std::size_t list_words(std::span<const Value> values, std::size_t depth);
std::size_t container_words(const Value& value, std::size_t depth);

// The words that `value` points to. It lies inside `depth` lists and maps.
inline std::size_t content_words(const Value& value, std::size_t depth) {
  if (value.kind() < Value::Kind::string) return 0;
  if (value.kind() == Value::Kind::string) return text_words(value.as_string());
  if (value.kind() == Value::Kind::bytes) return data_words(value.as_bytes().size());
  return container_words(value, depth);
}

[[gnu::noinline]] std::size_t container_words(const Value& value, std::size_t depth) {
  if (depth == schema::MAX_VALUE_DEPTH) {
    throw Error("too_large", "an argument nests lists and maps more than " +
                                 std::to_string(schema::MAX_VALUE_DEPTH) + " deep");
  }
  if (value.kind() == Value::Kind::list) return list_words(value.as_list(), depth + 1);
  std::size_t words = 1;
  for (const Field& field : value.as_map()) {
    words += field_shape.words() + text_words(field.name) + value_shape.words() +
             content_words(field.value, depth + 1);
  }
  return words;
}

std::size_t list_words(std::span<const Value> values, std::size_t depth) {
  std::size_t words = 1 + values.size() * value_shape.words();
  for (const Value& value : values) words += content_words(value, depth);
  return words;
}

// Fills zeroed words that are known to be enough. Each method returns a pointer to what it wrote,
// whose offset counts from `origin`: the word after the one that will hold that pointer.
class Writer {
 public:
  explicit Writer(Word* next) : next_(next) {}

  Word text(const Word* origin, std::string_view text) {
    return bytes(origin, text, text.size() + 1);
  }

  Word list(const Word* origin, std::span<const Value> values) {
    Word* element = next_ + 1;
    const Word pointer = structs(origin, values.size(), value_shape);
    for (const Value& value : values) {
      if (value.kind() == Value::Kind::int64) {  // The commonest argument, without a call.
        fill_int64(element, value.as_int64());
      } else {
        fill(element, value);
      }
      element += value_shape.words();
    }
    return pointer;
  }

 private:
  Word bytes(const Word* origin, std::string_view content, std::size_t size) {
    const Word pointer = list_pointer(next_ - origin, Elements::bytes, size);
    std::ranges::copy(content, reinterpret_cast<char*>(next_));
    next_ += data_words(size);
    return pointer;
  }

  Word structs(const Word* origin, std::size_t count, Shape shape) {
    const Word pointer = list_pointer(next_ - origin, Elements::structs, count * shape.words());
    *next_ = struct_pointer(count, shape);
    next_ += 1 + count * shape.words();
    return pointer;
  }

  Word map(const Word* origin, const Map& fields) {
    Word* element = next_ + 1;
    const Word pointer = structs(origin, fields.size(), field_shape);
    for (const Field& field : fields) {
      element[0] = text(element + 1, field.name);
      Word* const value = std::exchange(next_, next_ + value_shape.words());
      element += field_shape.words();
      element[-1] = struct_pointer(value - element, value_shape);
      fill(value, field.value);
    }
    return pointer;
  }

  static void fill_int64(Word* out, std::int64_t number) {
    out[0] = schema::Value::INT64;
    out[1] = static_cast<Word>(number);
  }

  void fill(Word* out, const Value& value) {
    const Word* const origin = out + value_shape.words();
    switch (value.kind()) {
      case Value::Kind::null:
        out[0] = schema::Value::NULL_;
        break;
      case Value::Kind::boolean:
        out[0] = schema::Value::BOOL | static_cast<Word>(value.as_bool()) << 16U;
        break;
      case Value::Kind::int64:
        fill_int64(out, value.as_int64());
        break;
      case Value::Kind::float64:
        out[0] = schema::Value::FLOAT64;
        out[1] = std::bit_cast<Word>(value.as_float64());
        break;
      case Value::Kind::string:
        out[0] = schema::Value::STRING;
        out[2] = text(origin, value.as_string());
        break;
      case Value::Kind::bytes:
        out[0] = schema::Value::BYTES;
        out[2] = bytes(origin, value.as_bytes(), value.as_bytes().size());
        break;
      case Value::Kind::list:
        out[0] = schema::Value::LIST;
        out[2] = list(origin, value.as_list());
        break;
      case Value::Kind::map:
        out[0] = schema::Value::MAP;
        out[2] = map(origin, value.as_map());
        break;
    }
  }

  Word* next_;
};

std::string_view as_bytes(std::span<const Word> words) {
  return {reinterpret_cast<const char*>(words.data()), words.size() * sizeof(Word)};
}

}  // namespace

std::size_t measure_call(std::string_view procedure, Arguments arguments, std::string_view id) {
  if (id.size() > schema::MAX_ID_BYTES) {
    throw Error("too_large", "the id has " + std::to_string(id.size()) +
                                 " bytes, and the limit is " +
                                 std::to_string(schema::MAX_ID_BYTES));
  }
  const std::size_t words = call_shape(!id.empty()).words() + text_words(procedure) +
                            list_words(arguments, 0) + (id.empty() ? 0 : text_words(id));
  if (words > max_call_words) {
    throw Error("too_large", "the call takes " + std::to_string(words * sizeof(Word)) +
                                 " bytes, and a request has room for " +
                                 std::to_string(max_call_words * sizeof(Word)));
  }
  return words * sizeof(Word);
}

std::string greeting_frame(const std::string& secret) {
  if (secret.size() > max_token_bytes) {
    throw std::invalid_argument("the token has " + std::to_string(secret.size()) +
                                " bytes, and a secret has at most " +
                                std::to_string(max_token_bytes));
  }
  capnp::MallocMessageBuilder message;
  message.initRoot<schema::Request>().setAuthenticate({secret.c_str(), secret.size()});
  const auto words = capnp::messageToFlatArray(message);
  return {words.asChars().begin(), words.asChars().size()};
}

void Request::add_call(std::string_view procedure, Arguments arguments, const CallOptions& options,
                       std::size_t bytes) {
  if (head_.empty()) {
    head_.resize(preamble_words);
    unordered_ = options.unordered;
    at_ = options.at;
    has_ids_ = !options.id.empty();
  }
  const std::size_t start = body_words_;
  const std::size_t end = start + bytes / sizeof(Word) - call_shape(has_ids_).words();
  if (end > body_.size()) body_.resize(end + std::min(end, max_zeroed_ahead_words));
  body_words_ = end;

  // Until the request is sealed, these pointers count from the start of the body.
  Writer writer(&body_[start]);
  head_.push_back(static_cast<Word>(options.from_json));
  head_.push_back(writer.text(body_.data(), procedure));
  head_.push_back(writer.list(body_.data(), arguments));
  if (has_ids_) head_.push_back(writer.text(body_.data(), options.id));
}

void Request::assign(std::string_view frame) {
  head_.resize(frame.size() / sizeof(Word));
  std::memcpy(head_.data(), frame.data(), frame.size());
}

void Request::seal(bool stale) {
  stale_ = stale;
  const Shape shape = call_shape(has_ids_);
  const std::size_t end = head_.size();
  for (std::size_t call = preamble_words; call < end; call += shape.words()) {
    for (std::size_t at = call + shape.data_words; at < call + shape.words(); ++at) {
      head_[at] += offset_bits(end - (at + 1));
    }
  }
  write_preamble();
}

// The calls that stay are as far from the body as before, so their pointers hold.
void Request::keep_last(std::size_t calls) {
  const auto kept_words = static_cast<std::ptrdiff_t>(calls * call_shape(has_ids_).words());
  head_.erase(head_.begin() + preamble_words, head_.end() - kept_words);
  write_preamble();
}

void Request::write_preamble() {
  const Shape shape = call_shape(has_ids_);
  const std::size_t end = head_.size();
  const std::size_t call_words = end - preamble_words;
  head_[0] = (end - 1 + body_words_) << 32U;
  head_[1] = struct_pointer(0, request_shape);
  head_[2] = schema::Request::CALLS | static_cast<Word>(unordered_) << 16U |
             static_cast<Word>(at_.has_value()) << 17U | static_cast<Word>(stale_) << 18U;
  head_[3] = at_.value_or(0);
  head_[4] = list_pointer(0, Elements::structs, call_words);
  head_[5] = struct_pointer(call_words / shape.words(), shape);
}

std::array<std::string_view, 2> Request::parts() const {
  return {as_bytes(head_), as_bytes(std::span(body_).first(body_words_))};
}

void Request::clear() {
  head_.clear();
  body_.clear();
  body_words_ = 0;
  has_ids_ = false;
  if (head_.capacity() + body_.capacity() > max_kept_words) *this = {};
}

}  // namespace bohm::client
