#include "engine/lua/direct_function.h"

#include <fmt/core.h>

#include <algorithm>
#include <exception>
#include <functional>

#include "engine/base/limits.h"
#include "engine/base/outcome.h"
#include "engine/lua/converter.h"
#include "engine/procedure/open_scans.h"

namespace bohm::engine::lua {
namespace {

using Action = Operation::Action;
using Write = DirectFunction::Scratch::Write;

// Lua's budgets are sure to hold in a run that has this few records and no loop, and in any whose
// strings are this short. Each turn of a loop takes a record, so those bound the instructions.
constexpr std::size_t few_records = 16;
constexpr std::size_t short_string_bytes = 512;

// A scan that is given up is wasted, so this many calls then leave theirs to Lua.
constexpr int calls_after_wasted_scan = 64;

}  // namespace

using namespace direct;

// Its methods return false to give up.
class DirectFunction::Run {
 public:
  Run(DirectFunction& function, Keys* k, Transaction* tx)
      : code_(function.code_),
        catalog_(function.catalog_),
        scratch_(function.scratch_),
        calls_without_scans_(function.calls_without_scans_),
        k_(k),
        tx_(tx) {
    records().clear();
  }
  Run(const Run&) = delete;
  Run& operator=(const Run&) = delete;
  ~Run() { scratch_.scans.clear(); }

  [[gnu::flatten, gnu::noinline]] bool call(Values args) {
    try {
      if (!take_arguments(args) || (!execute() && !failure_) || !is_within_budgets()) {
        if (!scratch_.scans.empty()) calls_without_scans_ = calls_after_wasted_scan;
        return false;
      }
    } catch (const std::exception&) {
      return false;  // Lua meets it too, and says where.
    }
    if (tx_ != nullptr) apply();
    return true;
  }

 private:
  Records& records() { return scratch_.records; }

  bool is_within_budgets() {
    return longest_string_bytes_ <= short_string_bytes ||
           (records().size() <= few_records && scratch_.scans.empty());
  }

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
    longest_string_bytes_ = std::max(longest_string_bytes_, value.payload().size());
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
        case Action::new_record: able = records().add_empty(a, now.count); break;
        case Action::get_field: able = get_field(now, a, b, c); break;
        case Action::set_field: able = set_field(now, a, c, b); break;
        case Action::set_list: able = records().append(a, {&a + 1, &a + 1 + now.count}); break;
        case Action::set_item: able = set_item(a, b, c); break;
        case Action::length:
          able = holds(b, Member::length) && c.kind() == record_kind;
          if (able) a = records()[c].length;
          break;
        case Action::method:
          able = has_method(b, now.member);
          (&a)[1] = b;
          a = slot_of(now.member);
          break;
        case Action::call:
          if (holds(a, Member::reject)) return reject({&a + 1, &a + 1 + now.count});
          able = holds(a, Member::insert) ? insert(now, &a) : call_method(now, &a);
          break;
        case Action::short_call:
          (&a)[3] = c;
          able = has_method(b, now.member) && access(now.member, now, a, {&a + 3, 1});
          break;
        case Action::open_scan:
          able = open_scan(now, &a);
          next = first + now.target;
          break;
        case Action::next_row:
          able = next_row(slots[now.b], scratch_.scans[a.word()], now.line);
          if (!b.is_null()) next = first + now.target;
          break;
        case Action::finish: return finish(a);
      }
      // clang-format on
      if (!able) return false;
    }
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
    const Record& record = records()[owner];
    if (record.table != nullptr) {
      result = cell_of(operation, record, name);
    } else {
      const Value* const field = record.find(name);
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
    if (owner.kind() != record_kind || value.kind() == member_kind) return false;
    const Record& record = records()[owner];
    if (record.table != nullptr) {
      cell_of(operation, record, name) = value;
      return is_scalar(value);
    }
    Value* const field = record.find(name);
    if (field == nullptr) return false;
    field[0] = name;
    field[1] = value;
    return true;
  }

  bool set_item(const Value& list, const Value& position, const Value& item) {
    return list.kind() == record_kind && position == records()[list].length + 1 &&
           records().append(list, {&item, 1});
  }

  bool insert(const Operation& call, Value* frame) {
    frame[0] = {};
    return call.count == 2 && records().append(frame[1], {&frame[2], 1});
  }

  // `frame` holds the method, its handle, the name of a table, and the other arguments.
  bool find_table(Operation& call, const Value* frame) const {
    if (frame[0].kind() != member_kind || call.count < 2) return false;
    const auto method = static_cast<Member>(frame[0].word());
    if (!has_method(frame[1], method) || frame[2].kind() != Kind::string) return false;
    if (call.table == nullptr || call.table->name() != frame[2].payload()) [[unlikely]] {
      call.table = &catalog_.table(frame[2].payload());
    }
    return true;
  }

  bool call_method(Operation& call, Value* frame) {
    return find_table(call, frame) && access(static_cast<Member>(frame[0].word()), call, frame[0],
                                             {frame + 3, frame + 1 + call.count});
  }

  [[nodiscard]] bool has_written(const Table& table) const {
    return std::ranges::count(std::span(scratch_.writes).first(writes_), &table, &Write::table) !=
           0;
  }

  [[gnu::noinline]] bool open_scan(Operation& call, Value* frame) {
    if (calls_without_scans_ > 0) {
      --calls_without_scans_;
      return false;
    }
    ScanOptions options;
    if (!holds(frame[0], Member::scan) || call.count > 3 || !find_table(call, frame) ||
        has_written(*call.table) || scratch_.scans.size() == max_open_scans ||
        !records().read_options(*call.table, call.count == 3 ? frame[3] : Value(), options)) {
      return false;
    }
    frame[0] = scratch_.scans.size();
    scratch_.scans.push_back({call.table, tx_->scan(*call.table, options)});
    return true;
  }

  bool next_row(Value& result, const Scratch::OpenScan& open, int line) {
    result = {};
    return !has_written(*open.table) && is_within_budgets() &&
           read_row(result, *open.table, line, [&] { return open.scan->next(); });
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
    return read_row(result, table, line, [&] { return tx_->get(table, Values(key)); });
  }

  template <class Read>
  bool read_row(Value& result, const Table& table, int line, Read read) {
    Row row;
    try {
      row = read();
    } catch (const CallError& error) {
      // The engine may not say it twice, as when it stops a call that has run too long.
      failure_ = std::make_exception_ptr(located(error, line));
      return false;
    }
    if (!row) return true;
    const std::span<Value> cells = records().take_cells(table.columns().size());
    if (!records().add(result, &table, cells)) return false;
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
    const Record& record = records()[given[0]];
    const std::span<Value> row = records().take_cells(table.columns().size());
    if (row.empty() || (record.table != &table && !record.is_map())) return false;
    if (record.table != nullptr) {
      for (std::size_t at = 0; at < row.size(); ++at) {
        row[at] = for_column(table.columns()[at], record.cells[at]);
      }
    } else {
      std::ranges::fill(row, Value());
      for (std::size_t at = 0; at < record.cells.size() && !record.cells[at].is_null(); at += 2) {
        const Column& column = table.column(record.cells[at].payload());
        if (!is_scalar(record.cells[at + 1])) return false;
        row[column.position()] = for_column(column, record.cells[at + 1]);
      }
    }
    return hold_back({&table, row, false, line});
  }

  bool erase(const Table& table, std::span<Value> key, int line) {
    const std::span<Value> copy = records().take_cells(key.size());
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
    if (result.kind() == Kind::int64 || result.is_null()) return true;
    if (result.kind() != record_kind) return is_plain_result(result, saw_bytes_);
    return longest_string_bytes_ <= short_string_bytes && records().pack(outcome_, saw_bytes_);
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
  int& calls_without_scans_;
  Keys* k_;  // One of the two is set.
  Transaction* tx_;
  std::size_t writes_ = 0;  // How many are held back.
  std::size_t longest_string_bytes_ = code_.longest_string_bytes;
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
