#include "engine/catalog/table.h"

#include <doctest/doctest.h>

#include <limits>

#include "engine/base/outcome.h"
#include "engine/base/random.h"
#include "engine/catalog/row.h"

namespace bohm::engine {
namespace {

using doctest::Contains;

struct Things {
  [[nodiscard]] std::string key_of(Values parts) const {
    ByteBuffer record;
    table.encode_key(parts, record);
    return std::string(record.view());
  }

  // The row as it reads back.
  std::vector<Value> round_trip(Values row) {
    key.clear();
    rest.clear();
    table.encode_key_of(row, key);
    table.encode_rest_of(row, rest);
    std::vector<Value> read;
    for (const Column& column : table.columns())
      read.push_back(Row(key.data(), rest.data())[column]);
    return read;
  }

  Table table{TableId{0},
              {"things",
               {{"count", Type::int64, false, 7},
                {"name", Type::string},
                {"weight", Type::float64},
                {"sold", Type::boolean, true},
                {"photo", Type::bytes, true}},
               {"weight", "name"}}};
  ByteBuffer key;
  ByteBuffer rest;
};

TEST_CASE_FIXTURE(Things,
                  "a row reads back as it was written, with defaults for what is left out") {
  const std::vector<Value> full{std::numeric_limits<std::int64_t>::min(), "näme", -1.5, false,
                                Value::bytes({"\0\xff", 2})};
  CHECK(round_trip(full) == full);
  CHECK(round_trip({{}, "", 2, {}, {}}) == std::vector<Value>{7, "", 2.0, {}, {}});
  CHECK(round_trip({1, "", 2, {}, Value::bytes("")})[4] == Value::bytes(""));
}

TEST_CASE_FIXTURE(Things, "equal keys are equal bytes, and others are not") {
  CHECK(key_of({0.0, "a"}) == key_of({-0.0, "a"}));
  CHECK(key_of({2, "a"}) == key_of({2.0, "a"}));
  CHECK(key_of({2, "a"}) != key_of({2, std::string_view("a\0", 2)}));
}

TEST_CASE_FIXTURE(Things, "a wrong value is refused with its column") {
  const double nan = std::numeric_limits<double>::quiet_NaN();
  CHECK_THROWS_WITH_AS(round_trip({1.5, "a", 1, {}, {}}), Contains("'count'"), CallError);
  CHECK_THROWS_WITH_AS(round_trip({1, "\xff", 1, {}, {}}), Contains("'name'"), CallError);
  CHECK_THROWS_WITH_AS(round_trip({1, {}, 1, {}, {}}), Contains("'name'"), CallError);
  CHECK_THROWS_WITH_AS(round_trip({1, "a", nan, {}, {}}), Contains("'weight'"), CallError);
  CHECK_THROWS_WITH_AS(round_trip({1, "a", 1, 1, {}}), Contains("'sold'"), CallError);
  CHECK_THROWS_WITH_AS(std::ignore = key_of({1}), Contains("(weight, name)"), CallError);
}

// They are part of every outcome that draws, so they may never change.
TEST_CASE("a transaction's random numbers follow from the seed and its timestamp alone") {
  TransactionRandom random(42, 7);
  const std::vector<std::int64_t> drawn{random.between(1, 1000000), random.between(-5, 5),
                                        random.between(3, 3)};
  CHECK(drawn[0] == 117547);
  CHECK(drawn[1] == -3);
  CHECK(drawn[2] == 3);
  CHECK_THROWS_AS(std::ignore = random.between(1, 0), CallError);
}

}  // namespace
}  // namespace bohm::engine
