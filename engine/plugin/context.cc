#include "engine/plugin/context.h"

#include <fmt/core.h>

#include <limits>

#include "engine/base/limits.h"

namespace bohm::engine {
namespace {

static_assert(static_cast<int>(Kind::boolean) == bohm_bool &&
              static_cast<int>(Kind::int64) == bohm_int64 &&
              static_cast<int>(Kind::float64) == bohm_float64 &&
              static_cast<int>(Kind::string) == bohm_string &&
              static_cast<int>(Kind::bytes) == bohm_bytes &&
              static_cast<int>(Kind::list) == bohm_list && static_cast<int>(Kind::map) == bohm_map);

// A list or a map is left packed, in `data`.
BohmValue to_abi(const Value& value) {
  BohmValue raw{.kind = static_cast<std::uint32_t>(value.kind())};
  if (value.has_payload()) {
    raw.size = value.payload().size();
    raw.as.data = value.payload().data();
  } else if (value.kind() == Kind::float64) {
    raw.as.float64 = value.as_float64();
  } else {
    raw.as.int64 = static_cast<std::int64_t>(value.word());
  }
  return raw;
}

// A list or a map comes out empty, which is enough for a key or a row to refuse it.
Value from_abi(const BohmValue& raw) {
  const auto kind = static_cast<Kind>(raw.kind);
  switch (raw.kind) {
    case bohm_null:
      return {};
    case bohm_bool:
      return raw.as.int64 != 0;
    case bohm_int64:
      return raw.as.int64;
    case bohm_float64:
      return raw.as.float64;
    case bohm_string:
    case bohm_bytes:
      if (raw.size > std::numeric_limits<std::uint32_t>::max()) {
        throw CallError(Code::too_large, fmt::format("a value has {} bytes", raw.size));
      }
      return {kind, raw.size == 0 ? "" : std::string_view(raw.as.data, raw.size)};
    case bohm_list:
    case bohm_map:
      return {kind, ""};
    case bohm_ts_to_come:
      throw CallError(Code::procedure_error,
                      "k.ts is only for a key that `keys` declares: in `run`, use tx.ts");
    default:
      throw CallError(Code::procedure_error, fmt::format("{} is no kind of value", raw.kind));
  }
}

void export_row(const Table* table, Row row, BohmValue* out, int* found) {
  *found = row ? 1 : 0;
  if (!row) return;
  for (const Column& column : table->columns()) *out++ = to_abi(row[column]);
}

bool is_given(const BohmValue& option, std::uint32_t kind, std::string_view name,
              std::string_view wanted) {
  if (option.kind == bohm_null) return false;
  if (option.kind == kind && (kind != bohm_int64 || option.as.int64 >= 0)) return true;
  throw CallError(Code::procedure_error,
                  fmt::format("`{}` takes {}, not {}", name, wanted, to_string(from_abi(option))));
}

template <class T>
T& in_scope(T* part, std::string_view where) {
  if (part != nullptr) return *part;
  throw CallError(Code::procedure_error, fmt::format("it uses what is only for {}", where));
}

}  // namespace

// The functions of BohmHost, as they would be if they could throw.
struct PluginContext::Host {
  using Self = PluginContext;

  static const Table& table_of(const BohmTable* table) {
    return *static_cast<const KnownTable*>(table)->table;
  }
  static Keys& keys(Self& self) { return in_scope(self.scope_.keys, "`keys`"); }
  static Transaction& tx(Self& self) { return in_scope(self.scope_.tx, "`run`"); }

  static void fail(Self& self, const char* reason) { self.keep_failure(reason); }
  static void define(Self& self, const BohmProcedure* procedure) {
    in_scope(self.scope_.define, "bohm_plugin_define")(*procedure);
  }
  static void table(Self& self, const char* name, std::size_t size, const BohmTable** out) {
    *out = self.find_table({name, size});
  }
  static void column(Self& /*self*/, const BohmTable* table, const char* name, std::size_t size,
                     std::size_t* out) {
    *out = table_of(table).column({name, size}).position();
  }
  static void write(Self& self, const BohmTable* table, const BohmValue* key, std::size_t size) {
    keys(self).write(table_of(table), self.import_declared_key(key, size));
  }
  static void read(Self& self, const BohmTable* table, const BohmValue* key, std::size_t size) {
    keys(self).read(table_of(table), self.import_declared_key(key, size));
  }
  static void get(Self& self, const BohmTable* table, const BohmValue* key, std::size_t size,
                  BohmValue* out, int* found) {
    const Row row = tx(self).get(table_of(table), self.import_values(key, size));
    export_row(&table_of(table), row, out, found);
  }
  static void scan(Self& self, const BohmTable* table, const BohmScanOptions* options,
                   std::int64_t* out) {
    *out = self.scans_.open(tx(self), table_of(table),
                            options == nullptr ? ScanOptions() : self.import_options(*options));
  }
  static void next(Self& self, std::int64_t scan, BohmValue* out, int* found) {
    const auto [table, row] = self.scans_.next(scan);
    export_row(table, row, out, found);
  }
  static void close(Self& self, std::int64_t scan) { self.scans_.close(scan); }
  static void put(Self& self, const BohmTable* table, const BohmValue* row) {
    tx(self).put(table_of(table), self.import_values(row, table->column_count));
  }
  static void erase(Self& self, const BohmTable* table, const BohmValue* key, std::size_t size) {
    tx(self).erase(table_of(table), self.import_values(key, size));
  }
  static void reject(Self& self, const char* reason, std::size_t size) {
    tx(self).reject({reason, size});
  }
  static void result(Self& self, const BohmValue* value) {
    self.add_result(tx(self).result(), *value, 0);
  }
  static void ts(Self& self, std::int64_t* out) { *out = tx(self).ts(); }
  static void time_us(Self& self, std::int64_t* out) { *out = tx(self).time_us(); }
  static void random(Self& self, std::int64_t low, std::int64_t high, std::int64_t* out) {
    *out = tx(self).random(low, high);
  }

  template <auto function, class... Args>
  static int guarded(BohmContext* context, Args... args) noexcept {
    Self& self = *static_cast<Self*>(context);
    try {
      if (!self.error_) function(self, args...);
    } catch (...) {
      self.error_ = std::current_exception();
    }
    return self.error_ ? 1 : 0;
  }

  static const BohmHost functions;
};

const BohmHost PluginContext::Host::functions{
    .size = sizeof(BohmHost),
    .fail = guarded<fail>,
    .define = guarded<define>,
    .table = guarded<table>,
    .column = guarded<column>,
    .write = guarded<write>,
    .read = guarded<read>,
    .get = guarded<get>,
    .put = guarded<put>,
    .erase = guarded<erase>,
    .reject = guarded<reject>,
    .result = guarded<result>,
    .ts = guarded<ts>,
    .time_us = guarded<time_us>,
    .random = guarded<random>,
    .scan = guarded<scan>,
    .next = guarded<next>,
    .close = guarded<close>,
};

PluginContext::PluginContext(std::string label, const Catalog* catalog)
    : BohmContext{&Host::functions}, label_(std::move(label)), catalog_(catalog) {}

// Breadth first, so that the items of each list lie together. Growing the array may move it, so
// they are known by their position until it is complete.
const BohmValue* PluginContext::export_arguments(Values args) {
  arguments_.clear();
  for (const Value& arg : args) arguments_.push_back(to_abi(arg));
  for (std::size_t at = 0; at < arguments_.size(); ++at) {
    if (arguments_[at].kind < bohm_list) continue;
    const std::size_t first = arguments_.size();
    for (const Value item : PackedValues({arguments_[at].as.data, arguments_[at].size})) {
      arguments_.push_back(to_abi(item));
    }
    arguments_[at].size = arguments_.size() - first;
    arguments_[at].as.int64 = static_cast<std::int64_t>(first);
  }
  for (BohmValue& value : arguments_) {
    if (value.kind >= bohm_list) value.as.items = arguments_.data() + value.as.int64;
  }
  return arguments_.data();
}

void PluginContext::keep_failure(const char* reason) {
  if (error_) return;
  error_ = std::make_exception_ptr(
      CallError(Code::procedure_error, label_ + (reason == nullptr ? "it failed" : reason)));
}

const BohmTable* PluginContext::find_table(std::string_view name) {
  const Table& table = in_scope(catalog_, "a procedure").table(name);
  for (const KnownTable& known : tables_) {
    if (known.table == &table) return &known;
  }
  std::vector<BohmValue> names;
  for (const Column& column : table.columns()) names.push_back(to_abi(column.name()));
  const BohmTable shown{.column_count = names.size(), .column_names = names.data()};
  return &tables_.emplace_back(KnownTable{shown, &table, std::move(names)});
}

Values PluginContext::import_values(const BohmValue* values, std::size_t count) {
  imported_.clear();
  for (const BohmValue& value : std::span(values, count)) imported_.push_back(from_abi(value));
  return imported_;
}

Values PluginContext::import_declared_key(const BohmValue* parts, std::size_t count) {
  imported_.clear();
  for (const BohmValue& part : std::span(parts, count)) {
    imported_.push_back(part.kind == bohm_ts_to_come ? Value::ts_to_come() : from_abi(part));
  }
  return imported_;
}

ScanOptions PluginContext::import_options(const BohmScanOptions& given) {
  imported_.clear();
  const auto add_bound = [&](const BohmValue& bound, std::string_view option) -> std::size_t {
    if (!is_given(bound, bohm_list, option, "a list of key parts")) return 0;
    for (const BohmValue& part : std::span(bound.as.items, bound.size)) {
      imported_.push_back(from_abi(part));
    }
    return bound.size;
  };
  const std::size_t prefix = add_bound(given.prefix, "prefix");
  const std::size_t from = add_bound(given.from, "from");
  const std::size_t to = add_bound(given.to, "to");
  const Values parts = imported_;
  ScanOptions options{
      .prefix = parts.first(prefix), .from = parts.subspan(prefix, from), .to = parts.last(to)};
  if (is_given(given.index, bohm_string, "index", "a name")) {
    options.index = from_abi(given.index).payload();
  }
  options.reverse =
      is_given(given.reverse, bohm_bool, "reverse", "true or false") && given.reverse.as.int64 != 0;
  if (is_given(given.limit, bohm_int64, "limit", "a count of rows")) {
    options.limit = static_cast<std::size_t>(given.limit.as.int64);
  }
  return options;
}

// The engine checks a finished result. These checks end one that would never be finished.
void PluginContext::add_result(ValueWriter out, const BohmValue& value, std::size_t depth) {
  const Value shallow = from_abi(value);
  result_bytes_ += 1 + (shallow.has_payload() ? shallow.payload().size() : 0);
  if (result_bytes_ > max_result_bytes) {
    throw CallError(Code::too_large,
                    fmt::format("a result may hold at most {} bytes", max_result_bytes));
  }
  if (value.kind < bohm_list) return out.add(shallow);
  if (depth == max_value_depth) {
    throw CallError(Code::procedure_error,
                    fmt::format("lists and maps nest more than {} deep", max_value_depth));
  }
  const std::size_t mark = out.open(shallow.kind());
  for (const BohmValue& item : std::span(value.as.items, value.size)) {
    add_result(out, item, depth + 1);
  }
  out.close(mark);
}

}  // namespace bohm::engine
