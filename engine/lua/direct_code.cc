#include "engine/lua/direct_code.h"

#include <algorithm>
#include <array>

#include "engine/lua/direct_slot.h"
#include "engine/lua/rewrite.h"
#include "engine/lua/sandbox.h"
#include "engine/lua/tables.h"

namespace bohm::engine::lua {
namespace {

using Action = Operation::Action;

// With DirectFunction's bounds on rows and writes, this keeps a run within Lua's budgets.
constexpr int max_instructions = 500;

Member member_named(const Value& name) {
  static constexpr auto members =
      std::to_array<std::pair<std::string_view, Member>>({{"read", Member::read},
                                                          {"write", Member::write},
                                                          {"get", Member::get},
                                                          {"scan", Member::scan},
                                                          {"put", Member::put},
                                                          {"delete", Member::erase},
                                                          {"reject", Member::reject},
                                                          {"ts", Member::ts},
                                                          {"time_us", Member::time_us}});
  for (const auto& [text, member] : members) {
    if (name == text) return member;
  }
  return Member::none;
}

Action arithmetic_of(Opcode opcode) {
  // clang-format off
  switch (opcode) {
    case Opcode::add: case Opcode::addk: return Action::add;
    case Opcode::sub: case Opcode::subk: return Action::subtract;
    case Opcode::mul: case Opcode::mulk: return Action::multiply;
    case Opcode::div: case Opcode::divk: return Action::divide;
    case Opcode::idiv: case Opcode::idivk: return Action::floor_divide;
    case Opcode::mod: case Opcode::modk: return Action::modulo;
    default: return Action::give_up;
  }
  // clang-format on
}

bool has_one_result_at_most(Instruction call) { return call.c() == 1 || call.c() == 2; }

class Translator {
 public:
  Translator(lua_State* vm, int index, const Prototype& function, const Catalog& catalog)
      : vm_(vm), index_(lua_absindex(vm, index)), function_(function), catalog_(catalog) {}

  DirectCode translate() && {
    lua_Debug about;
    lua_pushvalue(vm_, index_);
    lua_getinfo(vm_, ">S", &about);
    code_.file = about.source + 1;
    code_.parameters = function_.parameters;
    code_.slots.resize(function_.registers);
    if (Sandbox::of(vm_).keeps_slow_strings()) code_.longest_string_bytes = ~std::size_t{0};

    const int count = std::min(static_cast<int>(function_.code.size()), max_instructions);
    std::vector<int> starts;  // For each instruction, its first operation.
    for (; at_ < count; ++at_) {
      starts.push_back(static_cast<int>(code_.operations.size()));
      if (merged_ > 0) {
        --merged_;
      } else {
        add(function_.code[at_]);
      }
    }
    starts.push_back(static_cast<int>(code_.operations.size()));
    code_.operations.emplace_back();
    for (Operation& operation : code_.operations) {
      operation.target = starts[std::min(operation.target, count)];
    }
    return std::move(code_);
  }

 private:
  void add(Instruction in) {
    const int a = in.a();
    const int b = in.b();
    const int c = in.c();
    // clang-format off
    switch (in.opcode()) {
      case Opcode::move: emit({Action::copy, a, b}); break;
      case Opcode::loadi: load(a, in.signed_bx()); break;
      case Opcode::loadf: load(a, static_cast<double>(in.signed_bx())); break;
      case Opcode::loadk: load(a, function_.constants[in.bx()]); break;
      case Opcode::loadfalse: load(a, false); break;
      case Opcode::lfalseskip: load(a, false); jump({Action::jump}, at_ + 2); break;
      case Opcode::loadtrue: load(a, true); break;
      case Opcode::loadnil: for (int more = 0; more <= b; ++more) load(a + more, {}); break;
      case Opcode::getupval: case Opcode::gettabup: load_frozen(in); break;
      case Opcode::getfield: with_name({Action::get_field, a, b}, c); break;
      case Opcode::setfield: with_name({Action::set_field, a, in.k() ? constant(c) : c}, b); break;
      case Opcode::newtable: merge({.action = Action::new_record, .a = a, .count = 1 << b}); break;
      case Opcode::setlist:
        b == 0 || c != 0 || in.k() ? emit({})
                                   : emit({.action = Action::set_list, .a = a, .count = b});
        break;
      case Opcode::settable: emit({Action::set_item, a, b, in.k() ? constant(c) : c}); break;
      case Opcode::pow: merge({Action::length, a, b, c}); break;
      case Opcode::self: method(in); break;
      case Opcode::addi: merge({Action::add, a, b, slot_for(in.signed_c())}); break;
      case Opcode::addk: case Opcode::subk: case Opcode::mulk:
      case Opcode::modk: case Opcode::divk: case Opcode::idivk:
        merge({arithmetic_of(in.opcode()), a, b, constant(c)});
        break;
      case Opcode::add: case Opcode::sub: case Opcode::mul:
      case Opcode::mod: case Opcode::div: case Opcode::idiv:
        merge({arithmetic_of(in.opcode()), a, b, c});
        break;
      case Opcode::unm: emit({Action::multiply, a, b, slot_for(-1)}); break;
      case Opcode::logical_not: emit({Action::logical_not, a, b}); break;
      case Opcode::jmp: jump({Action::jump}, at_ + 1 + in.jump()); break;
      case Opcode::eq: branch(Action::jump_equal, a, b); break;
      case Opcode::lt: branch(Action::jump_less, a, b); break;
      case Opcode::le: branch(Action::jump_at_most, a, b); break;
      case Opcode::eqk: branch(Action::jump_equal, a, constant(b)); break;
      case Opcode::eqi: branch(Action::jump_equal, a, slot_for(in.signed_b())); break;
      case Opcode::lti: branch(Action::jump_less, a, slot_for(in.signed_b())); break;
      case Opcode::lei: branch(Action::jump_at_most, a, slot_for(in.signed_b())); break;
      case Opcode::gti: branch(Action::jump_less, slot_for(in.signed_b()), a); break;
      case Opcode::gei: branch(Action::jump_at_most, slot_for(in.signed_b()), a); break;
      case Opcode::test: branch(Action::jump_true, a, 0); break;
      case Opcode::testset:
        jump({Action::jump_true, b, 0, 0, !in.k()}, at_ + 2);
        emit({Action::copy, a, b});
        break;
      case Opcode::call: has_one_result_at_most(in) ? call(in) : open_loop(in); break;
      case Opcode::tforcall: end_loop(in); break;
      case Opcode::close: break;  // A run makes no closure, and its scans end with it.
      case Opcode::tailcall: call(in); emit({Action::finish, a}); break;
      case Opcode::return_many:
        b == 0 ? emit({}) : emit({Action::finish, b == 1 ? slot_for({}) : a});
        break;
      case Opcode::return0: emit({Action::finish, slot_for({})}); break;
      case Opcode::return1: emit({Action::finish, a}); break;
      default: emit({});
    }
    // clang-format on
  }

  void emit(Operation operation) {
    operation.line = function_.lines[at_];
    code_.operations.push_back(operation);
  }

  // For an instruction that the next one belongs to. Nothing jumps to that one.
  void merge(const Operation& operation) {
    emit(operation);
    merged_ = 1;
  }

  void jump(Operation operation, int target) {
    operation.target = target;
    emit(target > at_ ? operation : Operation{});
  }

  // A test is followed by its jump.
  void branch(Action action, int a, int b) {
    jump({action, a, b, 0, function_.code[at_].k()}, at_ + 2 + function_.code[at_ + 1].jump());
    merged_ = 1;
  }

  void with_name(Operation operation, int name) {
    operation.c = constant(name);
    operation.member = member_named(function_.constants[name]);
    emit(operation);
  }

  // Most calls are like tx:get("accounts", id), and those four instructions become one operation.
  void method(Instruction in) {
    if (!in.k()) return emit({});
    const Member member = member_named(function_.constants[in.c()]);
    const Table* const table = member == Member::reject ? nullptr : table_of_short_call(in.a());
    if (table == nullptr) return with_name({Action::method, in.a(), in.b()}, in.c());
    emit({.action = Action::short_call,
          .a = in.a(),
          .b = in.b(),
          .c = function_.code[at_ + 2].b(),
          .member = member,
          .table = table});
    code_.operations.back().line = function_.lines[at_ + 3];
    merged_ = 3;
  }

  [[nodiscard]] const Table* table_of_short_call(int a) const {
    const auto is = [&](int ahead, Opcode opcode, int result) {
      const Instruction in = function_.code[at_ + ahead];
      return in.opcode() == opcode && in.a() == result;
    };
    if (!is(1, Opcode::loadk, a + 2) || !is(2, Opcode::move, a + 3) || !is(3, Opcode::call, a) ||
        !has_one_result_at_most(function_.code[at_ + 3])) {
      return nullptr;
    }
    const Value& name = function_.constants[function_.code[at_ + 1].bx()];
    for (const auto& table : catalog_.tables()) {
      if (name == table->name()) return table.get();
    }
    return nullptr;
  }

  void call(Instruction in) {
    if (in.b() == 0) return emit({});  // The number of arguments is not fixed.
    emit({.action = Action::call, .a = in.a(), .count = in.b() - 1});
  }

  // The call in `for row in tx:scan(...) do`, and the instruction that starts the loop.
  void open_loop(Instruction in) {
    const Instruction start = function_.code[at_ + 1];
    if (in.b() == 0 || start.opcode() != Opcode::tforprep || start.a() != in.a()) return emit({});
    merge({.action = Action::open_scan,
           .a = in.a(),
           .target = at_ + 2 + start.bx(),
           .count = in.b() - 1});
  }

  // A loop has four registers of its own, and then its variables.
  void end_loop(Instruction in) {
    if (in.c() != 1) return emit({});
    merge({.action = Action::next_row,
           .a = in.a(),
           .b = in.a() + 4,
           .target = at_ + 2 - function_.code[at_ + 1].bx()});
  }

  void load(int a, const Value& value) { emit({Action::copy, a, slot_for(value)}); }

  // A scalar such as `limit`, `fees.flat` or `math.maxinteger`, or a function that a run knows.
  void load_frozen(Instruction in) {
    const int top = lua_gettop(vm_);
    const bool is_length = lua_getupvalue(vm_, index_, in.b() + 1) == length_name;
    if (in.opcode() == Opcode::gettabup) push_field(in.c());
    const Instruction next = function_.code[at_ + 1];
    const bool nested = lua_istable(vm_, -1) && next.opcode() == Opcode::getfield &&
                        next.a() == in.a() && next.b() == in.a();
    if (nested) push_field(next.c());
    Value value = scalar_at(vm_, -1);
    if (is_length) value = direct::slot_of(Member::length);
    if (is_table_insert(vm_, -1)) value = direct::slot_of(Member::insert);
    lua_settop(vm_, top);
    if (value.is_null() || value.kind() == Kind::map) return emit({});
    load(in.a(), value);
    if (nested) jump({Action::jump}, at_ + 2);
  }

  // Of the value on top of the stack, or nil if that is no table.
  void push_field(int name) {
    if (!lua_istable(vm_, -1)) return lua_pushnil(vm_);
    push_contents(vm_, -1);
    push_scalar(vm_, function_.constants[name]);
    lua_rawget(vm_, -2);
  }

  int constant(int number) { return slot_for(function_.constants[number]); }

  int slot_for(const Value& value) {
    code_.longest_string_bytes = std::max(code_.longest_string_bytes, value.payload().size());
    code_.slots.push_back(value);
    return static_cast<int>(code_.slots.size()) - 1;
  }

  lua_State* vm_;
  int index_;
  const Prototype& function_;
  const Catalog& catalog_;
  DirectCode code_;
  int at_ = 0;
  int merged_ = 0;  // How many of the next instructions are already translated.
};

}  // namespace

DirectCode translate(lua_State* vm, int index, const Bytecode& bytecode, const Catalog& catalog) {
  return Translator(vm, index, bytecode.function(), catalog).translate();
}

}  // namespace bohm::engine::lua
