// One thread's instances of all the procedures of an application.
#pragma once

#include <string_view>
#include <unordered_map>
#include <vector>

#include "engine/base/ids.h"
#include "engine/procedure/arguments.h"
#include "engine/procedure/procedure.h"

namespace bohm::engine {

// A procedure has the same id in every set made from the same application.
class ProcedureSet {
 public:
  // Throws DefinitionError, so making one is also the check of an application.
  explicit ProcedureSet(const Application& application);

  // Throws CallError if there is none.
  [[nodiscard]] ProcedureId find(std::string_view name) const;

  // Makes `given` into what the procedure takes. Throws CallError if they do not fit.
  void prepare(ProcedureId id, Values given, Origin origin, Arguments& arguments) const;

  [[nodiscard]] std::uint64_t generation() const { return generation_; }  // Of the application.
  [[nodiscard]] const ProcedureDefinition& operator[](ProcedureId id) const {
    return definitions_[number(id)];
  }
  [[nodiscard]] std::span<const ProcedureDefinition> definitions() const { return definitions_; }
  [[nodiscard]] const Catalog& catalog() const { return *catalog_; }

 private:
  std::uint64_t generation_;
  std::unique_ptr<const Catalog> catalog_;  // Procedures may keep a reference to it.
  std::vector<ProcedureDefinition> definitions_;
  std::unordered_map<std::string_view, ProcedureId> ids_;
};

}  // namespace bohm::engine
