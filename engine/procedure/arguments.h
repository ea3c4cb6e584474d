// Fits the arguments of a call to its procedure's signature.
#pragma once

#include <forward_list>
#include <string>
#include <vector>

#include "engine/procedure/procedure.h"

namespace bohm::engine {

// Where arguments were written. JSON has no bytes, and gives them as strings in base64.
enum class Origin : bool { typed, json };

// Holds one call's at a time. They point into what it was given, and into this object.
class Arguments {
 public:
  // Throws CallError if they do not fit.
  void fit(const Signature& signature, Values given, Origin origin);

  [[nodiscard]] Values values() const { return values_; }
  void replace(Values values) { values_ = values; }

  // `value`, unless it stands for the bytes that `type` asks for. Throws CallError.
  [[nodiscard]] Value decode(const Value& value, Type type);

 private:
  void convert_all(const Signature& signature);

  Values values_;
  Origin origin_ = Origin::typed;
  std::vector<Value> converted_;
  std::forward_list<std::string> decoded_;
};

}  // namespace bohm::engine
