#include "engine/lua/direct_function.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <exception>
#include <functional>

#include "engine/base/limits.h"
#include "engine/base/outcome.h"
#include "engine/base/text.h"
#include "engine/lua/converter.h"

namespace bohm::engine::lua {
namespace {

using Action = Operation::Action;
using Record = DirectFunction::Scratch::Record;
using Write = DirectFunction::Scratch::Write;

// A slot holds a scalar, with bytes as a string. Two other kinds are borrowed.
constexpr Kind member_kind = Kind::list;
constexpr Kind record_kind = Kind::map;

Value slot_of(Member member) {
  return Value::from_word(member_kind, static_cast<std::uint64_t>(member));
}

bool holds(const Value& slot, Member member) {
  return slot.kind() == member_kind && slot.word() == static_cast<std::uint64_t>(member);
}

bool has_method(const Value& slot, Member member) {
  if (holds(slot, Member::k)) return member == Member::read || member == Member::write;
  return holds(slot, Member::tx) && member >= Member::get && member <= Member::reject;
}

bool is_scalar(const Value& slot) { return slot.kind() < member_kind; }
bool is_number(const Value& slot) {
  return slot.kind() == Kind::int64 || slot.kind() == Kind::float64;
}
bool are_integers(const Value& a, const Value& b) {
  return a.kind() == Kind::int64 && b.kind() == Kind::int64;
}
bool is_true(const Value& slot) {
  return slot.kind() == Kind::boolean ? slot.word() != 0 : !slot.is_null();
}
double as_float(const Value& number) {
  return number.kind() == Kind::int64 ? static_cast<double>(number.as_int64())
                                      : number.as_float64();
}

// The functions below, and those of Run, return false to give up.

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

bool floor_division(Value& result, const Value& a, const Value& b, bool remainder) {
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

bool equal(bool& result, const Value& a, const Value& b) {
  if (is_number(a) && is_number(b)) return compare<std::equal_to<>>(result, a, b);
  result = a.kind() == b.kind() &&
           (a.kind() == Kind::string ? a.payload() == b.payload() : a.word() == b.word());
  return true;
}

// Where a record that is no row has the name, or else has room for it. Null if neither.
Value* find_name(const Record& record, const Value& name) {
  for (std::size_t at = 0; at < record.cells.size(); at += 2) {
    if (record.cells[at].is_null() || record.cells[at] == name) return &record.cells[at];
  }
  return nullptr;
}

}  // namespace

class DirectFunction::Run {
 public:
  Run(DirectFunction& function, Keys* k, Transaction* tx)
      : code_(function.code_),
        catalog_(function.catalog_),
        scratch_(function.scratch_),
        k_(k),
        tx_(tx) {}

  [[gnu::flatten, gnu::noinline]] bool call(Values args) {
    try {
      if (!take_arguments(args) || (!execute() && !failure_)) return false;
    } catch (const std::exception&) {
      return false;  // Lua meets it too, and says where.
    }
    if (tx_ != nullptr) apply();
    return true;
  }

 private:
  bool take_arguments(Values args) {
    Value* const slots = code_.slots.data();
    slots[0] = slot_of(tx_ == nullptr ? Member::k : Member::tx);
    int filled = 1;
    for (const Value& argument : args) {
      if (!is_scalar(argument)) return false;
      const Value value = taken_in(argument);
      if (filled < code_.parameters) slots[filled++] = value;
    }
    return filled >= code_.parameters;
  }

  Value taken_in(const Value& value) {
    if (value.kind() != Kind::bytes) return value;
    saw_bytes_ = true;
    return value.payload();
  }

  bool execute() {
    Value* const slots = code_.slots.data();
    Operation* const first = code_.operations.data();
    for (Operation* next = first;;) {
      Operation& now = *next++;
      Value& a = slots[now.a];
      const Value& b = slots[now.b];
      const Value& c = slots[now.c];
      bool able = true;
      bool truth = false;
      // clang-format off
      switch (now.action) {
        case Action::give_up: return false;
        case Action::copy: a = b; break;
        case Action::add: able = arithmetic<std::plus<>>(a, b, c); break;
        case Action::subtract: able = arithmetic<std::minus<>>(a, b, c); break;
        case Action::multiply: able = arithmetic<std::multiplies<>>(a, b, c); break;
        case Action::divide: able = float_arithmetic<std::divides<>>(a, b, c); break;
        case Action::floor_divide: able = floor_division(a, b, c, false); break;
        case Action::modulo: able = floor_division(a, b, c, true); break;
        case Action::logical_not: a = !is_true(b); break;
        case Action::jump: next = first + now.target; break;
        case Action::jump_true:
          if (is_true(a) == now.expected) next = first + now.target;
          break;
        case Action::jump_equal:
          able = equal(truth, a, b);
          if (truth == now.expected) next = first + now.target;
          break;
        case Action::jump_less:
          able = compare<std::less<>>(truth, a, b);
          if (truth == now.expected) next = first + now.target;
          break;
        case Action::jump_at_most:
          able = compare<std::less_equal<>>(truth, a, b);
          if (truth == now.expected) next = first + now.target;
          break;
        case Action::new_record: able = new_record(a, now.count); break;
        case Action::get_field: able = get_field(now, a, b, c); break;
        case Action::set_field: able = set_field(now, a, c, b); break;
        case Action::method:
          able = has_method(b, now.member);
          (&a)[1] = b;
          a = slot_of(now.member);
          break;
        case Action::call:
          if (holds(a, Member::reject)) return reject({&a + 1, &a + 1 + now.count});
          able = call_method(now, &a);
          break;
        case Action::short_call:
          (&a)[3] = c;
          able = has_method(b, now.member) && access(now.member, now, a, {&a + 3, 1});
          break;
        case Action::finish: return finish(a);
      }
      // clang-format on
      if (!able) return false;
    }
  }

  // Empty if there is no room.
  std::span<Value> take_cells(std::size_t count) {
    if (count > scratch_.cells.size() - cells_) return {};
    return {&scratch_.cells[std::exchange(cells_, cells_ + count)], count};
  }

  bool add_record(Value& slot, const Record& record) {
    if (record.cells.empty() || records_ == scratch_.records.size()) return false;
    scratch_.records[records_] = record;
    slot = Value::from_word(record_kind, records_++);
    return true;
  }

  bool new_record(Value& slot, std::size_t fields) {
    const std::span<Value> cells = take_cells(2 * fields);
    std::ranges::fill(cells, Value());
    return add_record(slot, {nullptr, cells});
  }

  static Value& cell_of(Operation& operation, const Record& row, const Value& name) {
    if (operation.table != row.table) [[unlikely]] {
      operation.position = row.table->column(name.payload()).position();
      operation.table = row.table;
    }
    return row.cells[operation.position];
  }

  bool get_field(Operation& operation, Value& result, const Value& owner, const Value& name) {
    if (owner.kind() != record_kind) return get_property(result, owner, operation.member);
    const Record& record = scratch_.records[owner.word()];
    if (record.table != nullptr) {
      result = cell_of(operation, record, name);
    } else {
      const Value* const field = find_name(record, name);
      result = field == nullptr ? Value() : field[1];
    }
    return true;
  }

  bool get_property(Value& result, const Value& owner, Member member) const {
    if (holds(owner, Member::k) && member == Member::ts) {
      result = slot_of(Member::ts);
      return true;
    }
    if (!holds(owner, Member::tx) || (member != Member::ts && member != Member::time_us)) {
      return false;
    }
    result = member == Member::ts ? tx_->ts() : tx_->time_us();
    return true;
  }

  bool set_field(Operation& operation, const Value& owner, const Value& name, const Value& value) {
    if (owner.kind() != record_kind || !is_scalar(value)) return false;
    const Record& record = scratch_.records[owner.word()];
    if (record.table != nullptr) {
      cell_of(operation, record, name) = value;
      return true;
    }
    Value* const field = find_name(record, name);
    if (field == nullptr) return false;
    field[0] = name;
    field[1] = value;
    return true;
  }

  // `frame` holds the method, its handle, the name of a table, and the other arguments.
  bool call_method(Operation& call, Value* frame) {
    if (frame[0].kind() != member_kind || call.count < 3) return false;
    const auto method = static_cast<Member>(frame[0].word());
    if (!has_method(frame[1], method) || frame[2].kind() != Kind::string) return false;
    if (call.table == nullptr || call.table->name() != frame[2].payload()) [[unlikely]] {
      call.table = &catalog_.table(frame[2].payload());
    }
    return access(method, call, frame[0], {frame + 3, frame + 1 + call.count});
  }

  // `rest` is a key or a row of the call's table.
  bool access(Member method, const Operation& call, Value& result, std::span<Value> rest) {
    const Table& table = *call.table;
    result = {};
    if (method == Member::put) return put(table, rest, call.line);
    if (!make_key(table, rest)) return false;
    if (method == Member::get) return get(result, table, rest, call.line);
    if (method == Member::erase) return erase(table, rest, call.line);
    if (method != Member::write && method != Member::read) return false;
    method == Member::write ? k_->write(table, Values(rest)) : k_->read(table, Values(rest));
    return true;
  }

  // In place: the arguments of a call are not read again.
  static bool make_key(const Table& table, std::span<Value> parts) {
    if (table.is_integer_key(Values(parts))) return true;
    if (parts.size() != table.key().size()) return false;
    for (std::size_t at = 0; at < parts.size(); ++at) {
      if (holds(parts[at], Member::ts)) parts[at] = Value::ts_to_come();
      if (!is_scalar(parts[at])) return false;
      parts[at] = for_column(*table.key()[at], parts[at]);
    }
    return true;
  }

  // Whether the write is sure to be of another row.
  static bool leaves_alone(const Write& write, const Table& table, std::span<Value> key) {
    if (write.table != &table) return true;
    for (std::size_t at = 0; at < key.size(); ++at) {
      const Value& part = write.cells[write.erase ? at : table.key()[at]->position()];
      if (part.kind() == key[at].kind() && part.kind() != Kind::float64 && part != key[at]) {
        return true;
      }
    }
    return false;
  }

  bool get(Value& result, const Table& table, std::span<Value> key, int line) {
    for (std::size_t at = 0; at < writes_; ++at) {
      if (!leaves_alone(scratch_.writes[at], table, key)) return false;
    }
    Row row;
    try {
      row = tx_->get(table, Values(key));
    } catch (const CallError& error) {
      // The engine may not say it twice, as when it stops a call that has run too long.
      failure_ = std::make_exception_ptr(located(error, line));
      return false;
    }
    if (!row) return true;
    const std::span<Value> cells = take_cells(table.columns().size());
    if (!add_record(result, {&table, cells})) return false;
    for (Value* cell = cells.data(); const Column& column : table.columns()) {
      *cell++ = taken_in(row[column]);
    }
    return true;
  }

  bool hold_back(const Write& write) {
    std::size_t bytes = 0;  // Lua charges for them before the engine refuses them.
    for (const Value& cell : write.cells) bytes += cell.payload().size();
    if (bytes > max_row_bytes || writes_ == scratch_.writes.size()) return false;
    scratch_.writes[writes_++] = write;
    return true;
  }

  bool put(const Table& table, std::span<Value> given, int line) {
    if (given.size() != 1 || given[0].kind() != record_kind) return false;
    const Record& record = scratch_.records[given[0].word()];
    const std::span<Value> row = take_cells(table.columns().size());
    if (row.empty() || (record.table != nullptr && record.table != &table)) return false;
    if (record.table != nullptr) {
      for (std::size_t at = 0; at < row.size(); ++at) {
        row[at] = for_column(table.columns()[at], record.cells[at]);
      }
    } else {
      std::ranges::fill(row, Value());
      for (std::size_t at = 0; at < record.cells.size() && !record.cells[at].is_null(); at += 2) {
        const Column& column = table.column(record.cells[at].payload());
        row[column.position()] = for_column(column, record.cells[at + 1]);
      }
    }
    return hold_back({&table, row, false, line});
  }

  bool erase(const Table& table, std::span<Value> key, int line) {
    const std::span<Value> copy = take_cells(key.size());
    if (copy.empty()) return false;
    std::ranges::copy(key, copy.begin());
    return hold_back({&table, copy, true, line});
  }

  bool reject(std::span<const Value> given) {
    if (given.size() < 2 || given[1].kind() != Kind::string) return false;
    rejected_ = true;
    outcome_ = given[1];
    return true;
  }

  bool finish(const Value& result) {
    outcome_ = result;
    if (result.kind() == Kind::float64) return std::isfinite(result.as_float64());
    if (result.kind() != Kind::string) return is_scalar(result);
    return !saw_bytes_ && result.payload().size() <= max_row_bytes && is_utf8(result.payload());
  }

  [[nodiscard]] CallError located(const CallError& error, int line) const {
    return {error.code(), fmt::format("{}:{}: {}", code_.file, line, error.what())};
  }

  // Even before a rejection or a failure: Lua would have failed at a write that is wrong.
  void apply() {
    for (const Write& write : std::span(scratch_.writes).first(writes_)) {
      try {
        if (write.erase) {
          tx_->erase(*write.table, Values(write.cells));
        } else {
          tx_->put(*write.table, Values(write.cells));
        }
      } catch (const CallError& error) {
        throw located(error, write.line);
      }
    }
    if (failure_) std::rethrow_exception(failure_);
    if (rejected_) {
      tx_->reject(outcome_.payload());
    } else if (!outcome_.is_null()) {
      tx_->result().add(outcome_);
    }
  }

  DirectCode& code_;
  const Catalog& catalog_;
  Scratch& scratch_;
  Keys* k_;  // One of the two is set.
  Transaction* tx_;
  std::size_t records_ = 0;  // How much of the scratch is in use.
  std::size_t writes_ = 0;
  std::size_t cells_ = 0;
  bool saw_bytes_ = false;
  bool rejected_ = false;
  std::exception_ptr failure_;  // Of a read.
  Value outcome_;               // The result, or the reason.
};

DirectFunction::DirectFunction(lua_State* vm, int index, const Catalog& catalog, Scratch& scratch)
    : bytecode_(vm, index),
      code_(translate(vm, index, bytecode_, catalog)),
      catalog_(catalog),
      scratch_(scratch) {}

bool DirectFunction::try_call(Keys& k, Values args) { return Run(*this, &k, nullptr).call(args); }

bool DirectFunction::try_call(Transaction& tx, Values args) {
  return Run(*this, nullptr, &tx).call(args);
}

}  // namespace bohm::engine::lua
