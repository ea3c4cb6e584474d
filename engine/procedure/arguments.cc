#include "engine/procedure/arguments.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/outcome.h"
#include "engine/base/text.h"

namespace bohm::engine {
namespace {

[[noreturn]] void refuse_count(const Signature& signature, std::size_t given) {
  std::string params;
  for (const Parameter& param : signature.params) {
    params += fmt::format("{}{} {}", params.empty() ? "" : ", ", param.name, name(param.type));
  }
  throw CallError(
      Code::bad_arguments,
      fmt::format("'{}' takes ({}{}), and was given {} argument{}", signature.name, params,
                  signature.variadic ? "..." : "", given, given == 1 ? "" : "s"));
}

const Parameter& parameter_at(const Signature& signature, std::size_t at) {
  return signature.params[std::min(at, signature.params.size() - 1)];
}

}  // namespace

void Arguments::fit(const Signature& signature, Values given, Origin origin) {
  const std::size_t least = signature.params.size();
  if (given.size() < least || (given.size() > least && !signature.variadic)) {
    refuse_count(signature, given.size());
  }
  values_ = given;
  origin_ = origin;
  if (!decoded_.empty()) decoded_.clear();

  // Integers and bytes that are asked for need no conversion and no check.
  bool ready = given.size() == least;
  for (std::size_t at = 0; at < least; ++at) {
    const Kind kind = given[at].kind();
    const Type type = signature.params[at].type;
    ready &= (kind == Kind::int64 && type == Type::int64) ||
             (kind == Kind::bytes && type == Type::bytes);
  }
  if (!ready) convert_all(signature);
}

void Arguments::convert_all(const Signature& signature) {
  converted_.clear();
  for (const Value& given : values_) {
    const Parameter& param = parameter_at(signature, converted_.size());
    const std::optional<Value> value = convert(decode(given, param.type), param.type);
    if (!value) {
      throw CallError(Code::bad_arguments,
                      fmt::format("parameter '{}' of '{}' {}", param.name, signature.name,
                                  mismatch(given, param.type)));
    }
    if (param.type == Type::any) check_well_formed(*value);
    converted_.push_back(*value);
  }
  values_ = converted_;
}

Value Arguments::decode(const Value& value, Type type) {
  if (origin_ == Origin::json && type == Type::int64 && value.kind() == Kind::float64) {
    // It may have been rounded to a whole number as it was parsed.
    throw CallError(Code::bad_arguments,
                    fmt::format("an int64 is written with no point and no exponent, not as {}",
                                to_string(value)));
  }
  if (origin_ != Origin::json || type != Type::bytes || value.kind() != Kind::string) return value;
  std::optional<std::string> bytes = decode_base64(value.payload());
  if (!bytes) {
    throw CallError(Code::bad_arguments,
                    fmt::format("bytes are written in base64, which {} is not", to_string(value)));
  }
  return Value::bytes(decoded_.emplace_front(std::move(*bytes)));
}

}  // namespace bohm::engine
