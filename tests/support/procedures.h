// Small procedures, written where a test needs them.
#pragma once

#include <functional>

#include "engine/procedure/procedure.h"

namespace bohm::test {

using KeysFunction = std::function<void(engine::Keys&, engine::Values)>;
using RunFunction = std::function<void(engine::Transaction&, engine::Values)>;

inline void no_keys(engine::Keys& /*k*/, engine::Values /*args*/) {}

// It takes `parameters` arguments of any type. With null for `keys`, it declares none.
inline void define(engine::Application& application, const std::string& name,
                   std::size_t parameters, const KeysFunction& keys, const RunFunction& run,
                   bool read_only = false) {
  struct FromFunctions final : engine::Procedure {
    FromFunctions(KeysFunction keys, RunFunction run)
        : declare(std::move(keys)), execute(std::move(run)) {}
    void keys(engine::Keys& k, engine::Values args) override {
      if (declare) declare(k, args);
    }
    void run(engine::Transaction& tx, engine::Values args) override { execute(tx, args); }

    KeysFunction declare;
    RunFunction execute;
  };
  engine::Signature signature{.name = name, .read_only = read_only};
  while (signature.params.size() < parameters) {
    signature.params.push_back({"p" + std::to_string(signature.params.size())});
  }
  application.modules.emplace_back([=](const engine::Catalog& /*catalog*/) {
    std::vector<engine::ProcedureDefinition> definitions;
    definitions.push_back({signature, std::make_unique<FromFunctions>(keys, run), keys != nullptr});
    return definitions;
  });
}

}  // namespace bohm::test
