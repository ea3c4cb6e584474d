// Index entries compare as bytes just as their values do.
#include <doctest/doctest.h>

#include <limits>
#include <map>

#include "engine/base/outcome.h"
#include "engine/catalog/row.h"

namespace bohm::engine {
namespace {

using namespace std::string_view_literals;

// Of each type, rising.
std::map<Type, std::vector<Value>> rising_values() {
  using Float = std::numeric_limits<double>;
  std::map<Type, std::vector<Value>> all{
      {Type::boolean, {Value(), false, true}},
      {Type::int64,
       {Value(),
        INT64_MIN,
        INT64_MIN + 1,
        -(1LL << 56) - 1,
        -(1LL << 56),
        -65537,
        -65536,
        -257,
        -256,
        -255,
        -2,
        -1,
        0,
        1,
        2,
        127,
        128,
        255,
        256,
        65535,
        65536,
        (1LL << 56) - 1,
        1LL << 56,
        INT64_MAX}},
      {Type::float64,
       {Value(), Float::lowest(), -2.5, -1.0, -Float::min(), -Float::denorm_min(), 0.0,
        Float::denorm_min(), Float::min(), 1.0, 1.0 + Float::epsilon(), 2.5, Float::max()}},
      {Type::string, {Value(), "", "\0"sv, "A", "a", "a\0"sv, "a\1", "ab", "b", "é", "€"}},
      {Type::bytes, {Value()}}};
  for (const std::string_view bytes :
       {""sv, "\0"sv, "\0\0"sv, "\0\1"sv, "\0\xFF"sv, "\1"sv, "\1\0"sv, "\1\1"sv, "\1\2"sv, "\2"sv,
        "\x7F"sv, "\x80"sv, "\xFF"sv, "\xFF\0"sv, "\xFF\xFF"sv}) {
    all[Type::bytes].push_back(Value::bytes(bytes));
  }
  return all;
}

// A table with a unique index on two optional columns.
struct PairIndex {
  PairIndex(Type first, Type second)
      : table(TableId{1}, {"pairs",
                           {{"id"}, {"a", first, true}, {"b", second, true}},
                           {"id"},
                           false,
                           {{"by_both", {"a", "b"}, true}}}) {}

  [[nodiscard]] std::string entry_of(const Value& a, const Value& b, std::int64_t id) const {
    ByteBuffer key;
    ByteBuffer rest;
    ByteBuffer entry;
    table.encode_key_of({id, a, b}, key);
    table.encode_rest_of({id, a, b}, rest);
    index.encode({key.data(), rest.data()}, entry);
    return std::string(entry.view());
  }

  [[nodiscard]] std::string bound_of(Values parts) const {
    ByteBuffer bound;
    index.encode_bound("from", parts, bound);
    return std::string(bound.view());
  }

  [[nodiscard]] bool decodes_to(const std::string& entry, Values wanted) const {
    std::vector<Value> parts(wanted.size());
    std::string room(entry.size(), '\0');
    index.decode(entry, parts, room.data());
    return std::ranges::equal(parts, wanted);
  }

  Table table;
  const Index& index = table.index("by_both");
};

// Each of `seconds` after `a` must come after `last`, and within the range that `a` is a prefix of.
void check_entries(const PairIndex& pairs, const Value& a, Values seconds, std::string& last) {
  const std::string prefix = pairs.bound_of(a);
  REQUIRE(last < prefix);
  for (const Value& b : seconds) {
    for (const std::int64_t id : {-1, 300}) {
      INFO(to_string(Values{a, b, id}));
      const std::string entry = pairs.entry_of(a, b, id);
      REQUIRE(last < entry);
      REQUIRE(entry.starts_with(prefix));
      REQUIRE(pairs.decodes_to(entry, {a, b, id}));
      REQUIRE(pairs.index.unique_part(entry) ==
              (a.is_null() || b.is_null() ? "" : pairs.bound_of({a, b})));
      last = entry;
    }
  }
  const std::string end = prefix + std::string(after_all);
  REQUIRE(last < end);
  last = end;
}

TEST_CASE("entries of any two types rise with their values, nulls first, and can be read back") {
  const auto all = rising_values();
  for (const auto& [first_type, firsts] : all) {
    for (const auto& [second_type, seconds] : all) {
      const PairIndex pairs(first_type, second_type);
      std::string last;
      for (const Value& a : firsts) check_entries(pairs, a, seconds, last);
    }
  }
}

TEST_CASE("minus zero has the entry of zero, and an integer can bound a float") {
  const PairIndex pairs(Type::float64, Type::int64);
  CHECK(pairs.entry_of(-0.0, 1, 1) == pairs.entry_of(0.0, 1, 1));
  CHECK(pairs.bound_of({2}) == pairs.bound_of({2.0}));
}

TEST_CASE("a bound that does not fit, and values that are too long, are refused by name") {
  using doctest::Contains;
  const PairIndex pairs(Type::string, Type::int64);
  CHECK_THROWS_WITH(std::ignore = pairs.bound_of({"a", "b"}), Contains("`from` is wrong, as 'b'"));
  CHECK_THROWS_WITH(std::ignore = pairs.bound_of({"a", 1, Value()}), Contains("as 'id'"));
  CHECK_THROWS_WITH(std::ignore = pairs.bound_of({"a", 1, 2, 3}), Contains("too many parts"));

  std::string longest(max_key_bytes - 2 * cell_bytes, '\0');
  CHECK(pairs.decodes_to(pairs.entry_of(longest, 1, 2), {longest, 1, 2}));
  longest += 'x';
  CHECK_THROWS_WITH(std::ignore = pairs.entry_of(longest, 1, 2),
                    Contains("index 'by_both' of 'pairs' takes 4096 bytes"));
}

}  // namespace
}  // namespace bohm::engine
