// An argument, a result or a cell of a row.
#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

namespace bohm::client {

class Value;

// A template only so that a Value can hold Fields, which hold Values.
template <class Held>
struct BasicField {
  std::string name;
  Held value;

  bool operator==(const BasicField&) const = default;
};

using Field = BasicField<Value>;
using List = std::vector<Value>;
using Map = std::vector<Field>;  // Keeps its order. A row is a map from column names.

struct Bytes {
  std::string data;

  bool operator==(const Bytes&) const = default;
};

// Owns what it holds. It converts implicitly, so that arguments read as they would in JSON:
//
//   client.call("put", {"accounts", Map{{"id", 3}, {"owner", "ada"}}});
class Value {
 public:
  enum class Kind : std::uint8_t { null, boolean, int64, float64, string, bytes, list, map };

  // NOLINTBEGIN(google-explicit-constructor)
  Value() = default;
  Value(std::nullptr_t) {}
  Value(std::same_as<bool> auto boolean) : held_(boolean) {}
  Value(double number) : held_(number) {}
  Value(const char* text) : held_(std::string(text)) {}
  Value(std::string_view text) : held_(std::string(text)) {}
  Value(std::string text) : held_(std::move(text)) {}
  Value(Bytes bytes) : held_(std::move(bytes)) {}
  Value(List list) : held_(std::move(list)) {}
  Value(Map map) : held_(std::move(map)) {}

  // Throws std::out_of_range for an unsigned number that an int64 cannot hold.
  template <std::integral Integer>
  requires(!std::same_as<Integer, bool>) Value(Integer number)
      : held_(static_cast<std::int64_t>(number)) {
    if (!std::in_range<std::int64_t>(number)) throw_out_of_range();
  }
  // NOLINTEND(google-explicit-constructor)

  [[nodiscard]] Kind kind() const { return static_cast<Kind>(held_.index()); }
  [[nodiscard]] bool is_null() const { return kind() == Kind::null; }

  // None of these converts. Each throws std::invalid_argument if the value is of another kind.
  [[nodiscard]] bool as_bool() const { return as<Kind::boolean>(); }
  [[nodiscard]] std::int64_t as_int64() const { return as<Kind::int64>(); }
  [[nodiscard]] double as_float64() const { return as<Kind::float64>(); }
  [[nodiscard]] const std::string& as_string() const { return as<Kind::string>(); }
  [[nodiscard]] const std::string& as_bytes() const { return as<Kind::bytes>().data; }
  [[nodiscard]] const List& as_list() const { return as<Kind::list>(); }
  [[nodiscard]] const Map& as_map() const { return as<Kind::map>(); }

  // A map's field. Throws std::out_of_range if there is none of that name.
  [[nodiscard]] const Value& at(std::string_view name) const;

  bool operator==(const Value& other) const;

 private:
  using Held =
      std::variant<std::monostate, bool, std::int64_t, double, std::string, Bytes, List, Map>;

  template <Kind wanted>
  [[nodiscard]] const std::variant_alternative_t<static_cast<std::size_t>(wanted), Held>& as()
      const {
    if (kind() != wanted) throw_not(wanted);
    return std::get<static_cast<std::size_t>(wanted)>(held_);
  }

  [[noreturn]] void throw_not(Kind wanted) const;
  [[noreturn]] static void throw_out_of_range();

  Held held_;
};

[[nodiscard]] std::string_view name(Value::Kind kind);

}  // namespace bohm::client
