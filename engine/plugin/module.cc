#include "engine/plugin/module.h"

#include <fmt/core.h>

#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/plugin/context.h"
#include "engine/plugin/crash.h"
#include "engine/plugin/image.h"
#include "engine/plugin/library.h"

namespace bohm::engine {
namespace {

struct PluginEntry {
  Signature signature;
  BohmProcedure functions;  // Its name and params are gone once it is defined.
};

Signature read_signature(const BohmProcedure& procedure) {
  if (procedure.size < sizeof procedure) {
    throw DefinitionError("the size of a procedure is not sizeof(struct BohmProcedure)");
  }
  if (procedure.size > sizeof procedure || (procedure.flags & ~(bohm_read_only | bohm_variadic))) {
    throw DefinitionError("it was built with the header of a newer bohm than this one");
  }
  if (procedure.name == nullptr || procedure.run == nullptr) {
    throw DefinitionError("a procedure has no name, or no `run`");
  }
  Signature signature{.name = procedure.name,
                      .variadic = (procedure.flags & bohm_variadic) != 0,
                      .read_only = (procedure.flags & bohm_read_only) != 0};
  if (!is_name(signature.name)) {
    throw DefinitionError(fmt::format("procedure {}: {}", quote(signature.name), name_rule));
  }
  for (const BohmParameter& param : std::span(procedure.params, procedure.param_count)) {
    if (param.name == nullptr || param.type > bohm_bytes) {
      throw DefinitionError(
          fmt::format("a parameter of '{}' has no name, or an unknown type", signature.name));
    }
    signature.params.push_back({param.name, static_cast<Type>(param.type)});
  }
  return signature;
}

// Immutable, and shared by the module and every instance of its procedures.
struct LoadedPlugin {
  LoadedPlugin(const std::string& file, std::string_view image) : name(file), library(file, image) {
    std::function define = [this](const BohmProcedure& procedure) {
      if (entries.size() == max_procedures) {
        throw DefinitionError(fmt::format("it has more than {} procedures", max_procedures));
      }
      entries.push_back({read_signature(procedure), procedure});
    };
    const auto define_all =
        reinterpret_cast<decltype(&bohm_plugin_define)>(library.symbol("bohm_plugin_define"));
    PluginContext context("", nullptr);
    context.enter({.define = &define}, [&] { define_all(&context); });
    if (entries.empty()) throw DefinitionError("it defines no procedure");
  }

  std::string name;
  SharedLibrary library;
  std::vector<PluginEntry> entries;
};

class PluginProcedure final : public Procedure {
 public:
  PluginProcedure(std::shared_ptr<const LoadedPlugin> plugin, const PluginEntry& entry,
                  const Catalog& catalog)
      : plugin_(std::move(plugin)),
        name_(entry.signature.name),
        functions_(entry.functions),
        context_(plugin_->name + ": ", &catalog),
        self_(
            nullptr, functions_.destroy != nullptr ? functions_.destroy : +[](void* /*self*/) {}) {
    if (functions_.create == nullptr) return;
    context_.enter({}, [&] { self_.reset(functions_.create(&context_)); });
  }

  void keys(Keys& k, Values args) override {
    if (functions_.keys != nullptr) call(functions_.keys, {.keys = &k}, args);
  }
  void run(Transaction& tx, Values args) override { call(functions_.run, {.tx = &tx}, args); }

 private:
  void call(decltype(BohmProcedure::run) function, PluginContext::Scope scope, Values args) {
    const BohmValue* const exported = context_.export_arguments(args);
    const InPlugin inside(plugin_->name, name_, scope.tx != nullptr ? scope.tx->ts() : 0);
    context_.enter(scope, [&] { function(self_.get(), &context_, exported, args.size()); });
  }

  std::shared_ptr<const LoadedPlugin> plugin_;  // First, so that the code outlasts `self_`.
  std::string_view name_;
  const BohmProcedure& functions_;
  PluginContext context_;
  std::unique_ptr<void, void (*)(void*)> self_;
};

std::vector<ProcedureDefinition> instantiate(const std::shared_ptr<const LoadedPlugin>& plugin,
                                             const Catalog& catalog) {
  std::vector<ProcedureDefinition> definitions;
  for (const PluginEntry& entry : plugin->entries) {
    const auto& [signature, functions] = entry;
    try {
      definitions.push_back({signature, std::make_unique<PluginProcedure>(plugin, entry, catalog),
                             /*declares_keys=*/functions.keys != nullptr});
    } catch (const CallError& error) {
      const std::string label = plugin->name + ": ";
      std::string_view why = error.what();
      if (why.starts_with(label)) why.remove_prefix(label.size());
      throw DefinitionError(
          fmt::format("{}procedure '{}': {}", label, signature.name, clip(why, max_reason_bytes)));
    }
  }
  return definitions;
}

}  // namespace

Module plugin_module(const std::string& name, std::string bytes) {
  try {
    prepare_plugin_image(bytes);
    return [plugin = std::make_shared<const LoadedPlugin>(name, bytes)](const Catalog& catalog) {
      return instantiate(plugin, catalog);
    };
  } catch (const std::runtime_error& error) {
    throw DefinitionError(fmt::format("{}: {}", name, clip(error.what(), max_reason_bytes)));
  }
}

}  // namespace bohm::engine
