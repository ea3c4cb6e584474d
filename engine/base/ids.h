// Numbers that must not be mistaken for one another.
#pragma once

#include <cstdint>
#include <type_traits>

namespace bohm::engine {

// A transaction's place in the serial order, from 1. Zero is the empty database.
enum class Timestamp : std::uint64_t {};
enum class BatchNumber : std::uint64_t {};
enum class ShardId : std::uint8_t {};
enum class TableId : std::uint16_t {};
enum class ProcedureId : std::uint32_t {};

template <class Id>
requires std::is_enum_v<Id>
constexpr std::underlying_type_t<Id> number(Id id) {
  return static_cast<std::underlying_type_t<Id>>(id);
}

constexpr Timestamp operator+(Timestamp ts, std::uint64_t steps) {
  return Timestamp{number(ts) + steps};
}

constexpr BatchNumber next(BatchNumber batch) { return BatchNumber{number(batch) + 1}; }

}  // namespace bohm::engine
