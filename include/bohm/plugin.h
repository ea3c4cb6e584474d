// Native procedures for bohm. A plugin includes this header alone, and links to nothing of bohm's.
//
// abi.h is the binary interface, in C. This is the C++17 over it, and ends with an example.
//
// A procedure must be a pure function of its arguments and its transaction. It may be started
// several times for one call, on any thread, and only the last run counts. It is not sandboxed.
#pragma once

#include "abi.h"

#ifdef __cplusplus

#include <initializer_list>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

namespace bohm::plugin {

enum class Kind : uint32_t { null, boolean, int64, float64, string, bytes, list, map, ts_to_come };
enum class Type : uint32_t { any, boolean, int64, float64, string, bytes };

namespace detail {
// Unwinds the plugin. The server has kept the cause, so catching the exception changes nothing.
inline void check(int status) {
  if (status != 0) throw std::runtime_error("the server has ended this run of the procedure");
}
}  // namespace detail

class Values;

// A view, like std::string_view: it does not own a string's bytes or a list's items.
// Reading it as another kind throws.
class Value {
 public:
  Value() = default;
  Value(std::nullptr_t) {}
  template <class T, std::enable_if_t<std::is_integral_v<T>, int> = 0>
  Value(T number) : raw_{std::is_same_v<T, bool> ? bohm_bool : bohm_int64, 0, {}} {
    raw_.as.int64 = static_cast<int64_t>(number);
    if (std::is_unsigned_v<T> && raw_.as.int64 < 0) {
      throw std::out_of_range(std::to_string(number) + " does not fit in an int64");
    }
  }
  Value(double number) : raw_{bohm_float64, 0, {}} { raw_.as.float64 = number; }
  Value(std::string_view text) : raw_{bohm_string, text.size(), {}} { raw_.as.data = text.data(); }
  Value(const std::string& text) : Value(std::string_view(text)) {}
  Value(const char* text) : Value(std::string_view(text)) {}
  explicit Value(const BohmValue& raw) : raw_(raw) {}

  [[nodiscard]] static Value bytes(std::string_view bytes) {
    Value value(bytes);
    value.raw_.kind = bohm_bytes;
    return value;
  }
  [[nodiscard]] static Value list(Values items);
  [[nodiscard]] static Value map(Values items);  // Names and values in turn.

  [[nodiscard]] Kind kind() const { return static_cast<Kind>(raw_.kind); }
  [[nodiscard]] bool is_null() const { return raw_.kind == bohm_null; }
  [[nodiscard]] bool as_bool() const { return expect(bohm_bool).as.int64 != 0; }
  [[nodiscard]] int64_t as_int64() const { return expect(bohm_int64).as.int64; }
  [[nodiscard]] double as_float64() const { return expect(bohm_float64).as.float64; }
  [[nodiscard]] std::string_view as_string() const { return text(bohm_string); }
  [[nodiscard]] std::string_view as_bytes() const { return text(bohm_bytes); }
  [[nodiscard]] Values as_list() const;
  [[nodiscard]] Values as_map() const;  // Names and values in turn.
  [[nodiscard]] const BohmValue& raw() const { return raw_; }

 private:
  [[nodiscard]] const BohmValue& expect(uint32_t kind) const {
    if (raw_.kind == kind) return raw_;
    const std::string name[]{"null",  "bool", "int64", "float64", "string",
                             "bytes", "list", "map",   "k.ts"};
    throw std::invalid_argument("expected " + name[kind] + ", not " + name[raw_.kind]);
  }
  std::string_view text(uint32_t kind) const { return {expect(kind).as.data, raw_.size}; }

  BohmValue raw_{};
};
static_assert(std::is_standard_layout_v<Value> && sizeof(Value) == sizeof(BohmValue));

// Some values, to pass to a function: a vector, a braced list or a single Value. It is a view too,
// so one made from braces lasts only to the end of its statement.
class Values {
 public:
  Values(const Value* values, size_t size) : values_(values), size_(size) {}
  Values(const BohmValue* raw, size_t size) : Values(reinterpret_cast<const Value*>(raw), size) {}
  Values(std::initializer_list<Value> values) : Values(values.begin(), values.size()) {}
  Values(const std::vector<Value>& values) : Values(values.data(), values.size()) {}
  Values(const Value& value) : Values(&value, 1) {}

  [[nodiscard]] size_t size() const { return size_; }
  [[nodiscard]] const Value* begin() const { return values_; }
  [[nodiscard]] const Value* end() const { return values_ + size_; }
  [[nodiscard]] const Value& operator[](size_t at) const {
    if (at < size_) return values_[at];
    throw std::out_of_range("there is no value [" + std::to_string(at) + "]");
  }
  [[nodiscard]] const BohmValue* raw() const { return reinterpret_cast<const BohmValue*>(values_); }

 private:
  const Value* values_;
  size_t size_;
};

inline Value Value::list(Values items) {
  BohmValue raw{bohm_list, items.size(), {}};
  raw.as.items = items.raw();
  return Value(raw);
}
inline Value Value::map(Values items) {
  Value value = list(items);
  value.raw_.kind = bohm_map;
  return value;
}
inline Values Value::as_list() const { return {expect(bohm_list).as.items, raw_.size}; }
inline Values Value::as_map() const { return {expect(bohm_map).as.items, raw_.size}; }

// A column that has been looked up, which is faster than its name.
class Column {
  friend class Table;
  friend class Row;
  Column(const BohmTable* table, size_t position) : table_(table), position_(position) {}

  const BohmTable* table_;
  size_t position_;
};

// It belongs to one instance of a procedure: keep it in a member, never in a static.
class Table {
 public:
  [[nodiscard]] Column column(std::string_view name) const {
    size_t position = 0;
    detail::check(context_->host->column(context_, raw_, name.data(), name.size(), &position));
    return {raw_, position};
  }

 private:
  friend class Catalog;
  friend class Row;
  friend class Keys;
  friend class Transaction;
  Table(BohmContext* context, const BohmTable* raw) : context_(context), raw_(raw) {}

  BohmContext* context_;
  const BohmTable* raw_;
};

class Catalog {
 public:
  explicit Catalog(BohmContext* context) : context_(context) {}

  [[nodiscard]] Table table(std::string_view name) const {
    const BohmTable* raw = nullptr;
    detail::check(context_->host->table(context_, name.data(), name.size(), &raw));
    return {context_, raw};
  }

 private:
  BohmContext* context_;
};

// A copy of a row, which owns its strings. It is false if there is no such row.
class Row {
 public:
  struct Field {
    std::string_view column;
    Value value;
  };

  // A new row. A column that is left null takes its default when the row is put.
  explicit Row(const Table& table, std::initializer_list<Field> fields = {})
      : table_(table), cells_(table.raw_->column_count) {
    for (const Field& field : fields) set(field.column, field.value);
  }

  explicit operator bool() const { return !cells_.empty(); }

  // A string that these give lasts as long as the row does, or until its column is set.
  Value operator[](Column column) const { return Value(cells_[position(column)]); }
  Value operator[](std::string_view name) const { return (*this)[table_.column(name)]; }

  void set(Column column, const Value& value) {
    const size_t at = position(column);
    cells_[at] = value.raw();
    own(at);
  }
  void set(std::string_view column, const Value& value) { set(table_.column(column), value); }

 private:
  friend class Scan;
  friend class Transaction;

  // `read` fills the cells, and says whether there is a row.
  template <class Read>
  void fill(Read read) {
    int found = 0;
    cells_.resize(table_.raw_->column_count);
    read(cells_.data(), &found);
    if (found == 0) cells_.clear();
    for (size_t at = 0; at < cells_.size(); ++at) own(at);
  }
  void expect(const BohmTable* table) const {
    if (cells_.empty()) throw std::logic_error("a row that does not exist is used");
    if (table != table_.raw_) throw std::logic_error("a row is used as one of another table");
  }
  [[nodiscard]] size_t position(Column column) const {
    expect(column.table_);
    return column.position_;
  }
  void own(size_t at) {
    BohmValue& cell = cells_[at];
    if (cell.kind != bohm_string && cell.kind != bohm_bytes) return;
    strings_.resize(cells_.size());
    strings_[at] = std::make_shared<const std::string>(std::string_view(cell.as.data, cell.size));
    cell.as.data = strings_[at]->data();
  }

  Table table_;
  std::vector<BohmValue> cells_;
  std::vector<std::shared_ptr<const std::string>> strings_;  // Copies of the row share them.
};

// A bound is the first one or more parts of the key, or of the index's columns and then the key.
struct ScanOptions {
  std::string_view index = {};  // Empty for the key of an ordered table.
  std::vector<Value> prefix = {};
  std::vector<Value> from = {};  // Included.
  std::vector<Value> to = {};    // Excluded.
  bool reverse = false;          // The same range, from its end.
  std::optional<int64_t> limit = {};
};

// For `for (Row& row : tx.scan(table, options))`. Each row takes the place of the one before.
class Scan {
 public:
  struct End {};
  struct Iterator {
    Row& operator*() const { return scan->row_; }
    void operator++() const { scan->advance(); }
    bool operator!=(End /*end*/) const { return static_cast<bool>(scan->row_); }

    Scan* scan;
  };

  Scan(const Scan&) = delete;
  Scan& operator=(const Scan&) = delete;
  ~Scan() { context_->host->close(context_, number_); }

  [[nodiscard]] Iterator begin() {
    advance();
    return {this};
  }
  [[nodiscard]] static End end() { return {}; }

 private:
  friend class Transaction;
  Scan(BohmContext* context, const Table& table, int64_t number)
      : context_(context), number_(number), table_(table), row_(table) {}

  void advance() {
    row_.table_ = table_;  // The loop may have assigned another table's row.
    row_.fill([&](BohmValue* cells, int* found) {
      detail::check(context_->host->next(context_, number_, cells, found));
    });
  }

  BohmContext* context_;
  int64_t number_;
  Table table_;
  Row row_;
};

// Takes the keys of a call before it is sequenced.
class Keys {
 public:
  explicit Keys(BohmContext* context) : context_(context) {}

  // The call may write this key, and read it.
  void write(const Table& table, Values key) {
    detail::check(context_->host->write(context_, table.raw_, key.raw(), key.size()));
  }

  // A hint that makes a read faster. Any key may be read without it.
  void read(const Table& table, Values key) {
    detail::check(context_->host->read(context_, table.raw_, key.raw(), key.size()));
  }

  // Stands for the call's timestamp, as an int64 part of a key.
  [[nodiscard]] static Value ts() { return Value(BohmValue{bohm_ts_to_come, 0, {}}); }

 private:
  BohmContext* context_;
};

// One call's view of the database: everything before it in the serial order, and its own writes.
class Transaction {
 public:
  explicit Transaction(BohmContext* context) : context_(context) {}

  [[nodiscard]] Row get(const Table& table, Values key) {
    Row row(table);
    row.fill([&](BohmValue* cells, int* found) {
      call(&BohmHost::get, table.raw_, key.raw(), key.size(), cells, found);
    });
    return row;
  }

  // Which rows it has is settled now. Each is read as it is reached, and skipped if deleted.
  [[nodiscard]] Scan scan(const Table& table, const ScanOptions& options = {}) {
    const BohmScanOptions raw{
        Value(options.index).raw(),      Value::list(options.prefix).raw(),
        Value::list(options.from).raw(), Value::list(options.to).raw(),
        Value(options.reverse).raw(),    (options.limit ? Value(*options.limit) : Value()).raw()};
    return {context_, table, ask(&BohmHost::scan, table.raw_, &raw)};
  }

  // Inserts or replaces the whole row, which carries its key.
  void put(const Table& table, const Row& row) {
    row.expect(table.raw_);
    call(&BohmHost::put, table.raw_, row.cells_.data());
  }
  void put(const Table& table, std::initializer_list<Row::Field> fields) {
    put(table, Row(table, fields));
  }

  // What Lua calls `delete`.
  void erase(const Table& table, Values key) {
    call(&BohmHost::erase, table.raw_, key.raw(), key.size());
  }

  // The call will have no effect, whatever it does next: `return tx.reject("why");`
  void reject(std::string_view reason) { call(&BohmHost::reject, reason.data(), reason.size()); }

  // Gives the call's result, once. Without it the result is null.
  void result(const Value& value) { call(&BohmHost::result, &value.raw()); }

  // As a map from column names, or null if the row does not exist.
  void result(const Row& row) {
    std::vector<Value> items;
    for (size_t at = 0; at < row.cells_.size(); ++at) {
      items.emplace_back(row.table_.raw_->column_names[at]);
      items.emplace_back(row.cells_[at]);
    }
    result(row ? Value::map(items) : Value());
  }

  [[nodiscard]] int64_t ts() const { return ask(&BohmHost::ts); }
  [[nodiscard]] int64_t time_us() const { return ask(&BohmHost::time_us); }

  // From `low` to `high`, both included. It is no source of secrets.
  int64_t random(int64_t low, int64_t high) { return ask(&BohmHost::random, low, high); }

 private:
  template <class Function, class... Args>
  void call(Function function, Args... args) const {
    detail::check((context_->host->*function)(context_, args...));
  }
  template <class Function, class... Args>
  [[nodiscard]] int64_t ask(Function function, Args... args) const {
    int64_t answer = 0;
    call(function, args..., &answer);
    return answer;
  }

  BohmContext* context_;
};

// Each thread has an instance of its own. The arguments already fit the signature. Any exception
// that leaves `keys` or `run` fails that call alone.
class Procedure {
 public:
  virtual ~Procedure() = default;

  // Optional: without it, the keys are found by a trial run.
  virtual void keys(Keys& /*k*/, Values /*args*/) {}
  virtual void run(Transaction& tx, Values args) = 0;
};

struct Parameter {
  const char* name;
  Type type = Type::any;
};

struct Signature {
  const char* name;
  std::vector<Parameter> params = {};
  bool variadic = false;   // The last parameter stands for one argument or several.
  bool read_only = false;  // It cannot write, and runs on a snapshot.
};

namespace detail {

template <class Body>
void guard(BohmContext* context, Body body) noexcept {
  try {
    body();
  } catch (const std::exception& error) {
    context->host->fail(context, error.what());
  } catch (...) {
    context->host->fail(context, "it threw something that is not a std::exception");
  }
}

template <class P>
void* create(BohmContext* context) noexcept {
  Procedure* self = nullptr;
  guard(context, [&] {
    if constexpr (std::is_constructible_v<P, Catalog>) {
      self = new P(Catalog(context));  // NOLINT: guard() catches.
    } else {
      self = new P();  // NOLINT: likewise.
    }
  });
  return self;
}

template <class Access, void (Procedure::*method)(Access&, Values)>
void invoke(void* self, BohmContext* context, const BohmValue* args, size_t count) noexcept {
  Access access(context);
  guard(context, [&] { (static_cast<Procedure*>(self)->*method)(access, Values(args, count)); });
}

}  // namespace detail

class Plugin {
 public:
  explicit Plugin(BohmContext* context) : context_(context) {
    if (context->host->size < sizeof(BohmHost)) {
      throw std::runtime_error("it was built with the header of a newer bohm than this one");
    }
  }

  // P derives from Procedure, and is constructed from a Catalog or from nothing.
  template <class P>
  void procedure(const Signature& signature) {
    std::vector<BohmParameter> params;
    params.reserve(signature.params.size());
    for (const auto& [name, type] : signature.params) {
      params.push_back({name, static_cast<uint32_t>(type)});
    }
    BohmProcedure raw{sizeof raw, signature.name, params.data(), params.size(), 0, {}, {}, {}, {}};
    if (signature.read_only) raw.flags |= bohm_read_only;
    if (signature.variadic) raw.flags |= bohm_variadic;
    raw.create = detail::create<P>;
    raw.destroy = [](void* self) noexcept { delete static_cast<Procedure*>(self); };
    if (!std::is_same_v<decltype(&P::keys), decltype(&Procedure::keys)>) {
      raw.keys = detail::invoke<Keys, &Procedure::keys>;
    }
    raw.run = detail::invoke<Transaction, &Procedure::run>;
    detail::check(context_->host->define(context_, &raw));
  }

 private:
  BohmContext* context_;
};

}  // namespace bohm::plugin

// Once in a plugin, outside any namespace:
//
//   BOHM_PLUGIN(plugin) { plugin.procedure<Deposit>({"deposit", {{"amount", Type::int64}}}); }
#define BOHM_PLUGIN(NAME)                                \
  static void bohm_plugin_body(::bohm::plugin::Plugin&); \
  const uint32_t bohm_plugin_abi = BOHM_PLUGIN_ABI;      \
  void bohm_plugin_define(BohmContext* context) {        \
    ::bohm::plugin::detail::guard(context, [&] {         \
      ::bohm::plugin::Plugin defined(context);           \
      bohm_plugin_body(defined);                         \
    });                                                  \
  }                                                      \
  static void bohm_plugin_body(::bohm::plugin::Plugin&(NAME))

#endif  // __cplusplus
