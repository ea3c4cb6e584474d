// What the registers of a direct run hold, and Lua's operators on that.
#pragma once

#include <cmath>
#include <functional>

#include "engine/lua/direct_code.h"

namespace bohm::engine::lua::direct {

// A slot holds a scalar, with bytes as a string. Two other kinds are borrowed.
inline constexpr Kind member_kind = Kind::list;
inline constexpr Kind record_kind = Kind::map;

inline Value slot_of(Member member) {
  return Value::from_word(member_kind, static_cast<std::uint64_t>(member));
}

inline bool holds(const Value& slot, Member member) {
  return slot.kind() == member_kind && slot.word() == static_cast<std::uint64_t>(member);
}

inline bool has_method(const Value& slot, Member member) {
  if (holds(slot, Member::k)) return member == Member::read || member == Member::write;
  return holds(slot, Member::tx) && member >= Member::get && member <= Member::reject;
}

inline bool is_scalar(const Value& slot) { return slot.kind() < member_kind; }
inline bool is_number(const Value& slot) {
  return slot.kind() == Kind::int64 || slot.kind() == Kind::float64;
}
inline bool are_integers(const Value& a, const Value& b) {
  return a.kind() == Kind::int64 && b.kind() == Kind::int64;
}
inline bool is_true(const Value& slot) {
  return slot.kind() == Kind::boolean ? slot.word() != 0 : !slot.is_null();
}
inline double as_float(const Value& number) {
  return number.kind() == Kind::int64 ? static_cast<double>(number.as_int64())
                                      : number.as_float64();
}

// The functions below return false to give up.

template <class Operator>
bool float_arithmetic(Value& result, const Value& a, const Value& b) {
  if (!is_number(a) || !is_number(b)) return false;
  const double number = Operator()(as_float(a), as_float(b));
  result = number;
  return std::isfinite(number);
}

template <class Operator>
bool arithmetic(Value& result, const Value& a, const Value& b) {
  if (!are_integers(a, b)) return float_arithmetic<Operator>(result, a, b);
  result = Operator()(a.word(), b.word());  // Unsigned, so it wraps as Lua's does.
  return true;
}

inline bool floor_division(Value& result, const Value& a, const Value& b, bool remainder) {
  if (!are_integers(a, b) || b.as_int64() <= 0) return false;
  const std::int64_t quotient = a.as_int64() / b.as_int64();
  const std::int64_t rest = a.as_int64() % b.as_int64();
  const std::int64_t borrow = rest < 0 ? 1 : 0;
  result = remainder ? rest + borrow * b.as_int64() : quotient - borrow;
  return true;
}

template <class Operator>
bool compare(bool& result, const Value& a, const Value& b) {
  if (are_integers(a, b)) {
    result = Operator()(a.as_int64(), b.as_int64());
    return true;
  }
  const auto exact = [](const Value& slot) {
    return slot.kind() == Kind::float64 ||
           (slot.kind() == Kind::int64 && std::abs(as_float(slot)) < 0x1p53);
  };
  if (!exact(a) || !exact(b)) return false;
  result = Operator()(as_float(a), as_float(b));
  return true;
}

inline bool equal(bool& result, const Value& a, const Value& b) {
  if (is_number(a) && is_number(b)) return compare<std::equal_to<>>(result, a, b);
  result = a.kind() == b.kind() &&
           (a.kind() == Kind::string ? a.payload() == b.payload() : a.word() == b.word());
  return true;
}

}  // namespace bohm::engine::lua::direct
