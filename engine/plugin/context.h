// The server's side of the plugin ABI, for one instance of a procedure and so for one thread.
//
// No exception crosses the ABI. One that the engine throws is kept here, the plugin is told to
// return, and it is thrown again once the plugin has. So a plugin cannot swallow or alter it.
#pragma once

#include <deque>
#include <exception>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "engine/base/outcome.h"
#include "engine/procedure/open_scans.h"
#include "include/bohm/abi.h"

namespace bohm::engine {

class PluginContext : public BohmContext {
 public:
  // What the plugin may use while it has control. The rest is null.
  struct Scope {
    std::function<void(const BohmProcedure&)>* define = nullptr;
    Keys* keys = nullptr;
    Transaction* tx = nullptr;
  };

  // `label` starts the reason of a failure that is the plugin's own. `catalog` may be null.
  PluginContext(std::string label, const Catalog* catalog);
  PluginContext(const PluginContext&) = delete;
  PluginContext& operator=(const PluginContext&) = delete;

  // Runs `body`, which calls the plugin, then throws the first thing that went wrong in it.
  template <class Body>
  void enter(Scope scope, Body body) {
    scope_ = scope;
    result_bytes_ = 0;
    try {
      body();
    } catch (...) {  // From a plugin that uses the C interface, and breaks its rule.
      keep_failure(current_failure().reason.c_str());
    }
    scope_ = {};
    scans_.close_all();
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
  }

  // `args` as the plugin takes them. They last until the next use of this.
  [[nodiscard]] const BohmValue* export_arguments(Values args);

 private:
  struct Host;
  struct KnownTable : BohmTable {
    const Table* table;
    std::vector<BohmValue> names;
  };

  void keep_failure(const char* reason);
  [[nodiscard]] const BohmTable* find_table(std::string_view name);
  [[nodiscard]] Values import_values(const BohmValue* values, std::size_t count);
  [[nodiscard]] Values import_declared_key(const BohmValue* parts, std::size_t count);
  [[nodiscard]] ScanOptions import_options(const BohmScanOptions& given);
  void add_result(ValueWriter out, const BohmValue& value, std::size_t depth);

  std::string label_;
  const Catalog* catalog_;
  std::deque<KnownTable> tables_;  // The plugin holds pointers to them.

  Scope scope_;
  OpenScans scans_;
  std::exception_ptr error_;
  std::size_t result_bytes_ = 0;
  std::vector<BohmValue> arguments_;
  std::vector<Value> imported_;
};

}  // namespace bohm::engine
