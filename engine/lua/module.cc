#include "engine/lua/module.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/lua/interpreter.h"
#include "engine/lua/rewrite.h"
#include "engine/lua/tables.h"
#include "engine/procedure/builtins.h"

namespace bohm::engine::lua {
namespace {

// What `procedure "name" { ... }` said.
struct Declaration {
  Signature signature;
  std::string place;
  std::optional<Function> keys;
  std::optional<Function> run;
};

Parameter parse_parameter(std::string_view text) {
  const std::size_t gap = text.find(' ');
  const std::size_t type_begin = text.find_first_not_of(' ', gap);
  if (type_begin == std::string_view::npos) {
    refuse(fmt::format("parameter {} needs a name and a type, as in 'amount int64'", quote(text)));
  }
  const std::string_view parameter = text.substr(0, gap);
  if (!is_name(parameter)) refuse(fmt::format("parameter {}: {}", quote(parameter), name_rule));
  const std::string_view type = text.substr(type_begin);
  if (const std::optional<Type> known = parse_type(type)) return {std::string(parameter), *known};

  const std::array types = {name(Type::boolean), name(Type::int64), name(Type::float64),
                            name(Type::string),  name(Type::bytes), name(Type::any)};
  refuse(fmt::format("parameter '{}' has the unknown type {}{}", parameter, quote(type),
                     suggest(type, types)));
}

// Runs the source files, and collects what they declare.
class Loader {
 public:
  explicit Loader(Interpreter& interpreter)
      : interpreter_(interpreter), sandbox_(interpreter.sandbox()), vm_(sandbox_.vm()) {}

  std::vector<Declaration> load(const std::vector<LuaSource>& sources) {
    sandbox_.enter("Lua", [&] {
      lua_pushlightuserdata(vm_, this);
      lua_rawsetp(vm_, LUA_REGISTRYINDEX, &registry_key);
      lua_register(vm_, "procedure", dispatch<&Loader::take_name>);
    });
    std::string files;
    for (const LuaSource& source : sources) {
      sandbox_.enter(source.name, [&] { run_file(source); });
      sandbox_.keep_strings();
      files += (files.empty() ? "" : ", ") + source.name;
    }
    sandbox_.enter(files, [&] { finish(); });
    return std::move(declarations_);
  }

 private:
  static constexpr char registry_key = 0;  // Where the loader is, for as long as it lasts.

  template <int (Loader::*Step)()>
  static int dispatch(lua_State* vm) {
    lua_rawgetp(vm, LUA_REGISTRYINDEX, &registry_key);
    auto* const self = static_cast<Loader*>(lua_touserdata(vm, -1));
    lua_pop(vm, 1);
    if (self == nullptr) raise(vm, "a procedure cannot be defined during a call");
    return self->sandbox_.guard([&] { return (self->*Step)(); });
  }

  void run_file(const LuaSource& source) {
    sandbox_.load(source.name, source.text);  // So that a syntax error quotes what was written.
    sandbox_.load(source.name, rewrite(vm_, source.name, source.text));
    run_rewritten(vm_);
    for (const Declaration& declaration : declarations_) {
      if (declaration.run) continue;
      throw_at(declaration, "has no definition: follow its name with { run = ... }");
    }
  }

  [[noreturn]] void throw_at(const Declaration& declaration, std::string_view why) {
    push_text(vm_, fmt::format("{}: procedure '{}' {}", declaration.place,
                               declaration.signature.name, why));
    lua_error(vm_);
    __builtin_unreachable();
  }

  void finish() {
    lua_pushnil(vm_);
    lua_rawsetp(vm_, LUA_REGISTRYINDEX, &registry_key);
    luaL_checkstack(vm_, static_cast<int>(2 * declarations_.size()) + LUA_MINSTACK, nullptr);
    for (const Declaration& declaration : declarations_) {
      if (declaration.keys) lua_rawgeti(vm_, LUA_REGISTRYINDEX, declaration.keys->reference);
      lua_rawgeti(vm_, LUA_REGISTRYINDEX, declaration.run->reference);
    }
    interpreter_.freeze();
    lua_settop(vm_, 0);
    for (Declaration& declaration : declarations_) {
      if (declaration.keys) interpreter_.prepare(*declaration.keys);
      interpreter_.prepare(*declaration.run);
    }
  }

  int take_name() {
    if (lua_gettop(vm_) != 1 || lua_type(vm_, 1) != LUA_TSTRING) {
      refuse("write a definition as: procedure \"name\" { ... }");
    }
    const std::string name(text_at(vm_, 1));
    if (!is_name(name)) refuse(fmt::format("procedure {}: {}", quote(name), name_rule));
    const auto named = [&](const auto& other) { return other.signature.name == name; };
    if (std::ranges::any_of(builtins(interpreter_.catalog()), named)) {
      refuse(fmt::format("procedure '{}' is built in: choose another name", name));
    }
    if (const auto first = std::ranges::find_if(declarations_, named);
        first != declarations_.end()) {
      refuse(fmt::format("procedure '{}' is already defined at {}", name, first->place));
    }
    if (declarations_.size() == max_procedures) {
      refuse(fmt::format("there are more than {} procedures", max_procedures));
    }
    lua_pushinteger(vm_, static_cast<lua_Integer>(declarations_.size()));
    lua_pushcclosure(vm_, dispatch<&Loader::take_fields>, 1);
    declarations_.push_back({{name}, sandbox_.where()});
    return 1;
  }

  int take_fields() {
    Declaration& declaration = declarations_[lua_tointeger(vm_, lua_upvalueindex(1))];
    try {
      if (declaration.run) refuse("is defined twice");
      if (!lua_istable(vm_, 1)) refuse("needs a table of fields after its name");
      check_fields();
      declaration.signature.params = read_params();
      declaration.signature.read_only = read_flag("read_only");
      declaration.keys = read_function("keys", "k", declaration.signature);
      if (declaration.keys && declaration.signature.read_only) {
        refuse("`read_only` runs on a snapshot and writes nothing, so it takes no `keys`");
      }
      declaration.run = read_function("run", "tx", declaration.signature);
      if (!declaration.run) refuse("needs a `run` function");
      declaration.run->read_only = declaration.signature.read_only;
    } catch (const CallError& error) {
      refuse(fmt::format("procedure '{}': {}", declaration.signature.name, error.what()));
    }
    return 0;
  }

  void check_fields() {
    static constexpr auto fields =
        std::to_array<std::string_view>({"params", "read_only", "keys", "run"});
    for (const Value& key : sorted_keys(vm_, 1)) {
      const std::string_view field = key.has_payload() ? key.payload() : "";
      if (std::ranges::count(fields, field) != 0) continue;
      refuse(fmt::format("unknown field {}{}", to_string(key), suggest(field, fields)));
    }
  }

  bool read_flag(const char* field) {
    if (lua_getfield(vm_, 1, field) == LUA_TNIL) return false;
    if (!lua_isboolean(vm_, -1)) refuse(fmt::format("`{}` must be true or false", field));
    return lua_toboolean(vm_, -1) != 0;
  }

  std::vector<Parameter> read_params() {
    constexpr const char* form = "`params` is a list of strings, as in { \"amount int64\" }";
    std::vector<Parameter> params;
    if (lua_getfield(vm_, 1, "params") == LUA_TNIL) return params;
    if (!lua_istable(vm_, -1)) refuse(form);
    const std::size_t count = sorted_keys(vm_, -1).size();
    if (count > max_parameters) refuse(fmt::format("more than {} parameters", max_parameters));
    for (lua_Integer at = 1; params.size() < count; ++at, lua_pop(vm_, 1)) {
      if (lua_rawgeti(vm_, -1, at) != LUA_TSTRING) refuse(form);
      Parameter param = parse_parameter(text_at(vm_, -1));
      if (std::ranges::count(params, param.name, &Parameter::name) != 0) {
        refuse(fmt::format("two parameters are named '{}'", param.name));
      }
      params.push_back(std::move(param));
    }
    return params;
  }

  std::optional<Function> read_function(const char* field, std::string_view handle,
                                        const Signature& signature) {
    if (lua_getfield(vm_, 1, field) == LUA_TNIL) return std::nullopt;
    if (!lua_isfunction(vm_, -1) || lua_iscfunction(vm_, -1) != 0) {
      refuse(fmt::format("`{}` must be a function written in Lua", field));
    }
    lua_Debug about;
    lua_pushvalue(vm_, -1);
    lua_getinfo(vm_, ">u", &about);
    if (about.nparams > 1 + signature.params.size()) {
      refuse(fmt::format("`{}` takes {} after {}, but `params` lists {}", field, about.nparams - 1,
                         handle, signature.params.size()));
    }
    std::string place = place_of(vm_, -1);
    return Function{luaL_ref(vm_, LUA_REGISTRYINDEX), std::move(place)};
  }

  Interpreter& interpreter_;
  Sandbox& sandbox_;
  lua_State* vm_;
  std::vector<Declaration> declarations_;
};

class LuaProcedure final : public Procedure {
 public:
  LuaProcedure(std::shared_ptr<Interpreter> interpreter, Declaration declaration)
      : interpreter_(std::move(interpreter)),
        keys_(std::move(declaration.keys)),
        run_(std::move(*declaration.run)) {}

  void keys(Keys& k, Values args) override {
    if (keys_) interpreter_->call(*keys_, k, args);
  }

  void run(Transaction& tx, Values args) override { interpreter_->call(run_, tx, args); }

 private:
  std::shared_ptr<Interpreter> interpreter_;
  std::optional<Function> keys_;
  Function run_;
};

std::vector<ProcedureDefinition> define(const std::vector<LuaSource>& sources,
                                        const Catalog& catalog) {
  try {
    const auto interpreter = std::make_shared<Interpreter>(catalog);
    std::vector<ProcedureDefinition> definitions;
    for (Declaration& declaration : Loader(*interpreter).load(sources)) {
      Signature signature = declaration.signature;
      const bool declares_keys = declaration.keys.has_value();
      definitions.push_back({std::move(signature),
                             std::make_unique<LuaProcedure>(interpreter, std::move(declaration)),
                             declares_keys});
    }
    return definitions;
  } catch (const CallError& error) {
    throw DefinitionError(error.what());
  }
}

}  // namespace
}  // namespace bohm::engine::lua

namespace bohm::engine {

Module lua_module(std::vector<LuaSource> sources) {
  return [sources = std::move(sources)](const Catalog& catalog) {
    return lua::define(sources, catalog);
  };
}

}  // namespace bohm::engine
