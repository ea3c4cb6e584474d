// What arguments, results and rows are made of.
#pragma once

#include <bit>
#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <iterator>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/bytes.h"

namespace bohm::engine {

enum class Kind : std::uint8_t { null, boolean, int64, float64, string, bytes, list, map };

[[nodiscard]] std::string_view name(Kind kind);

class PackedValues;

// A view, like std::string_view: it does not own a string's bytes or a list's items.
// Reading it as another kind throws CallError.
class Value {
 public:
  Value() = default;
  template <std::integral T>
  Value(T number)
      : kind_(std::same_as<T, bool> ? Kind::boolean : Kind::int64),
        word_(static_cast<std::uint64_t>(number)) {}
  Value(double number) : kind_(Kind::float64), word_(std::bit_cast<std::uint64_t>(number)) {}
  Value(std::string_view text) : Value(Kind::string, text) {}
  Value(const std::string& text) : Value(Kind::string, text) {}
  Value(const char* text) : Value(Kind::string, text) {}

  // A string, bytes, or the packed items of a list or a map.
  Value(Kind kind, std::string_view payload)
      : kind_(kind),
        size_(static_cast<std::uint32_t>(payload.size())),
        word_(std::bit_cast<std::uint64_t>(payload.data())) {}

  // A bool, an int64 or a float64, from its 8 bytes.
  [[nodiscard]] static Value from_word(Kind kind, std::uint64_t word) {
    Value value;
    value.kind_ = kind;
    value.word_ = word;
    return value;
  }

  [[nodiscard]] static Value bytes(std::string_view bytes) { return {Kind::bytes, bytes}; }

  // Stands for a call's timestamp in a key that it declares. Anywhere else it is null.
  [[nodiscard]] static Value ts_to_come() { return from_word(Kind::null, 1); }
  [[nodiscard]] bool is_ts_to_come() const { return is_null() && word_ != 0; }

  [[nodiscard]] Kind kind() const { return kind_; }
  [[nodiscard]] bool is_null() const { return kind_ == Kind::null; }
  [[nodiscard]] bool has_payload() const { return kind_ >= Kind::string; }

  [[nodiscard]] bool as_bool() const { return expect(Kind::boolean).word_ != 0; }
  [[nodiscard]] std::int64_t as_int64() const {
    return static_cast<std::int64_t>(expect(Kind::int64).word_);
  }
  [[nodiscard]] double as_float64() const {
    return std::bit_cast<double>(expect(Kind::float64).word_);
  }
  [[nodiscard]] std::string_view as_string() const { return expect(Kind::string).payload(); }
  [[nodiscard]] std::string_view as_bytes() const { return expect(Kind::bytes).payload(); }
  [[nodiscard]] PackedValues as_list() const;
  [[nodiscard]] PackedValues as_map() const;  // Names and values in turn.

  // Unchecked: word() is for the kinds that have no payload, and payload() for those that do.
  [[nodiscard]] std::uint64_t word() const { return word_; }
  [[nodiscard]] std::string_view payload() const {
    return {std::bit_cast<const char*>(word_), size_};
  }

  friend bool operator==(const Value& a, const Value& b) {
    return a.kind_ == b.kind_ &&
           (a.has_payload() ? a.payload() == b.payload() : a.word_ == b.word_);
  }

 private:
  [[nodiscard]] const Value& expect(Kind kind) const {
    if (kind_ != kind) throw_wrong_kind(kind);
    return *this;
  }
  [[noreturn]] void throw_wrong_kind(Kind expected) const;

  Kind kind_ = Kind::null;
  std::uint32_t size_ = 0;
  std::uint64_t word_ = 0;
};

// Some values, to pass to a function: a container, a braced list or a single Value. Like the values
// themselves it is a view, so one made from braces lasts only to the end of its statement.
class Values : public std::span<const Value> {
 public:
  using span::span;  // NOLINT(modernize-use-equals-default): a false alarm.
  Values(std::span<const Value> values) : span(values) {}
  Values(std::initializer_list<Value> values) : span(values.begin(), values.size()) {}
  Values(const Value& value) : span(&value, 1) {}
};

// Values end to end, in the packing that schema/batch.capnp describes. They must be well formed.
class PackedValues {
 public:
  class Iterator {
   public:
    using value_type = Value;
    using difference_type = std::ptrdiff_t;

    Iterator() = default;
    explicit Iterator(const char* at) : at_(at) {}

    Value operator*() const {
      const auto kind = static_cast<Kind>(*at_);
      if (kind == Kind::null) return {};
      if (kind < Kind::string) return Value::from_word(kind, load<std::uint64_t>(at_ + 1));
      return {kind, {at_ + 1 + sizeof(std::uint32_t), load<std::uint32_t>(at_ + 1)}};
    }

    Iterator& operator++() {
      const auto kind = static_cast<Kind>(*at_++);
      if (kind >= Kind::string) {
        at_ += sizeof(std::uint32_t) + load<std::uint32_t>(at_);
      } else if (kind != Kind::null) {
        at_ += sizeof(std::uint64_t);
      }
      return *this;
    }
    Iterator operator++(int) { return std::exchange(*this, ++Iterator(*this)); }

    bool operator==(const Iterator&) const = default;

   private:
    const char* at_ = nullptr;
  };

  explicit PackedValues(std::string_view packed) : packed_(packed) {}

  [[nodiscard]] Iterator begin() const { return Iterator(packed_.data()); }
  [[nodiscard]] Iterator end() const { return Iterator(packed_.data() + packed_.size()); }
  [[nodiscard]] std::size_t count() const { return std::ranges::distance(begin(), end()); }

  void unpack(std::vector<Value>& to) const {
    to.clear();
    for (const Value value : *this) to.push_back(value);
  }

 private:
  std::string_view packed_;
};

inline PackedValues Value::as_list() const { return PackedValues(expect(Kind::list).payload()); }
inline PackedValues Value::as_map() const { return PackedValues(expect(Kind::map).payload()); }

// Packs values onto the end of a buffer. Nothing that it is given may point into that buffer.
class ValueWriter {
 public:
  explicit ValueWriter(ByteBuffer& out) : out_(&out) {}

  void add(const Value& value) {
    if (value.has_payload()) {
      const std::size_t mark = open(value.kind());
      out_->append(value.payload());
      close(mark);
    } else if (value.is_null()) {
      *out_->extend(1) = static_cast<char>(Kind::null);
    } else {
      char* const at = out_->extend(1 + sizeof(std::uint64_t));
      store(at, value.kind());
      store(at + 1, value.word());
    }
  }

  // Starts a list or a map. What is added until close(mark) is its items.
  [[nodiscard]] std::size_t open(Kind kind) {
    store(out_->extend(1 + sizeof(std::uint32_t)), kind);
    return out_->size();
  }

  // The size of the list or map that is open there, as packed.
  [[nodiscard]] std::size_t bytes_since(std::size_t mark) const {
    return out_->size() - mark + 1 + sizeof(std::uint32_t);
  }

  void close(std::size_t mark) {
    store(out_->data() + mark - sizeof(std::uint32_t),
          static_cast<std::uint32_t>(out_->size() - mark));
  }

 private:
  ByteBuffer* out_;
};

// Throws CallError unless `value` is fit to leave the server: finite numbers, UTF-8 strings, maps
// with a value for each name, and no more than max_value_depth levels.
void check_well_formed(const Value& value);

// Whether bytes from a file can be read as PackedValues.
[[nodiscard]] bool is_packed(std::string_view bytes);

// For messages: short, and safe to print.
[[nodiscard]] std::string to_string(const Value& value);
[[nodiscard]] std::string to_string(Values values);

}  // namespace bohm::engine
