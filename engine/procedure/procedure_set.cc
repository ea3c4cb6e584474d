#include "engine/procedure/procedure_set.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/limits.h"
#include "engine/base/outcome.h"
#include "engine/base/text.h"
#include "engine/procedure/builtins.h"

namespace bohm::engine {
namespace {

void check(const Signature& signature) {
  const auto refuse = [&](std::string_view why) {
    throw DefinitionError(fmt::format("procedure {}: {}", quote(signature.name), why));
  };
  if (!is_name(signature.name)) refuse(name_rule);
  if (signature.params.size() > max_parameters) {
    refuse(fmt::format("it has more than {} parameters", max_parameters));
  }
  if (signature.variadic && signature.params.empty()) refuse("it has no parameter to repeat");
  for (const Parameter& param : signature.params) {
    if (!is_name(param.name)) refuse(fmt::format("parameter {}: {}", quote(param.name), name_rule));
    if (std::ranges::count(signature.params, param.name, &Parameter::name) > 1) {
      refuse(fmt::format("it has two parameters named '{}'", param.name));
    }
  }
}

}  // namespace

ProcedureSet::ProcedureSet(const Application& application)
    : generation_(application.generation),
      catalog_(std::make_unique<Catalog>(application.catalog)),
      definitions_(builtins(*catalog_)) {
  for (const auto* modules : {&application.modules, &application.file_modules}) {
    for (const Module& module : *modules) {
      std::ranges::move(module(*catalog_), std::back_inserter(definitions_));
    }
  }
  if (definitions_.size() > max_procedures) {
    throw DefinitionError(fmt::format("there are more than {} procedures", max_procedures));
  }
  for (const ProcedureDefinition& definition : definitions_) {
    check(definition.signature);
    const std::string& name = definition.signature.name;
    const auto [first, added] = ids_.emplace(name, static_cast<ProcedureId>(ids_.size()));
    if (added) continue;
    throw DefinitionError(number(first->second) < builtin_count
                              ? fmt::format("procedure '{}' is built in: choose another name", name)
                              : fmt::format("there are two procedures named '{}'", name));
  }
}

void ProcedureSet::prepare(ProcedureId id, Values given, Origin origin,
                           Arguments& arguments) const {
  const ProcedureDefinition& definition = definitions_[number(id)];
  arguments.fit(definition.signature, given, origin);
  if (number(id) < builtin_count) static_cast<Builtin&>(*definition.procedure).resolve(arguments);
}

ProcedureId ProcedureSet::find(std::string_view name) const {
  if (const auto found = ids_.find(name); found != ids_.end()) return found->second;

  std::vector<std::string_view> known;
  for (const auto& definition : definitions_) known.emplace_back(definition.signature.name);
  throw CallError(Code::no_such_procedure,
                  fmt::format("there is no procedure {}{}", quote(name), suggest(name, known)));
}

}  // namespace bohm::engine
