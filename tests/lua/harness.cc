#include "tests/lua/harness.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/outcome.h"
#include "engine/base/random.h"
#include "engine/lua/module.h"

namespace bohm::engine::test {
namespace {

std::string show(const Value& value) {
  if (value.kind() == Kind::float64) return fmt::format("{}f", value.as_float64());
  if (value.kind() == Kind::string) return fmt::format("'{}'", value.payload());
  if (value.kind() == Kind::bytes) return fmt::format("b'{}'", value.payload());
  if (!value.has_payload()) return to_string(value);
  std::string items;
  for (const Value item : PackedValues(value.payload())) {
    items += (items.empty() ? "" : " ") + show(item);
  }
  return value.kind() == Kind::list ? "[" + items + "]" : "{" + items + "}";
}

std::string encode_key(const Table& table, Values key) {
  ByteBuffer record;
  table.encode_key(key, record);
  return std::string(record.view());
}

class Call final : public Keys, public Transaction {
 public:
  explicit Call(Harness& harness) : harness_(harness), rows_(harness.rows) {}

  std::string run(Procedure& procedure, Values args) {
    try {
      procedure.keys(*this, args);
      procedure.run(*this, args);
    } catch (const Unready&) {
      return "unready";
    } catch (const CallError&) {
      const Problem problem = current_failure();
      return fmt::format("{}: {}", name(problem.code), problem.reason);
    }
    if (!rejection_.empty()) return rejection_;
    harness_.rows = rows_;
    return result_.size() == 0 ? "null" : show(*PackedValues(result_.view()).begin());
  }

  void write(const Table& table, Values key) override { declare("write", table, key); }
  void overwrite(const Table& table, Values key) override { declare("overwrite", table, key); }
  void read(const Table& table, Values key) override { declare("read", table, key); }

  Row get(const Table& table, Values key) override {
    count_read("get ");
    return find(table, encode_key(table, key));
  }

  std::unique_ptr<Scan> scan(const Table& table, const ScanOptions& options) override {
    harness_.accessed += "scan ";
    const Index& index = table.index(options.index);
    const auto bound = [&](std::string_view option, Values parts) {
      ByteBuffer encoded;
      index.encode_bound(option, parts, encoded);
      return std::string(encoded.view());
    };
    const std::string prefix = bound("prefix", options.prefix);
    const std::string from = bound("from", options.from);
    const std::string to = bound("to", options.to);
    std::map<std::string, std::string> keys;  // By entry.
    for (const auto& [place, record] : rows_) {
      if (!place.starts_with(table.name())) continue;
      ByteBuffer encoded;
      index.encode({record->key.data(), record->rest.data()}, encoded);
      const std::string_view entry = encoded.view();
      if (entry.starts_with(prefix) && entry >= from && (to.empty() || entry < to)) {
        keys.emplace(entry, record->key);
      }
    }
    return std::make_unique<KeyScan>(*this, table, std::move(keys), options);
  }

  void put(const Table& table, Values row) override {
    harness_.accessed += "put ";
    ByteBuffer key;
    table.encode_key_of(row, key);
    const std::string place = place_to_write(table, std::string(key.view()));
    ByteBuffer rest;
    table.encode_rest_of(row, rest);
    rows_[place] = std::make_shared<Harness::Record>(
        Harness::Record{std::string(key.view()), std::string(rest.view())});
  }

  void erase(const Table& table, Values key) override {
    harness_.accessed += "delete ";
    rows_.erase(place_to_write(table, encode_key(table, key)));
  }

  MutableRow update(const Table&, Values) override { throw std::logic_error("Lua has no update"); }
  void reject(std::string_view reason) override {
    rejection_ = fmt::format("rejected: {}", reason);
  }
  ValueWriter result() override { return ValueWriter(result_); }
  [[nodiscard]] std::int64_t ts() const override { return 17; }
  [[nodiscard]] std::int64_t time_us() const override { return 1'000'000; }
  std::int64_t random(std::int64_t low, std::int64_t high) override {
    return random_.between(low, high);
  }

 private:
  class KeyScan final : public Scan {
   public:
    KeyScan(Call& call, const Table& table, std::map<std::string, std::string> keys,
            const ScanOptions& options)
        : call_(call),
          table_(table),
          keys_(std::move(keys)),
          reverse_(options.reverse),
          rows_left_(options.limit) {
      ++call_.harness_.open_scans;
    }
    ~KeyScan() override { --call_.harness_.open_scans; }

    Row next() override {
      while (rows_left_ != 0 && !keys_.empty()) {
        call_.count_read("next ");
        const auto key = keys_.extract(reverse_ ? std::prev(keys_.end()) : keys_.begin());
        if (const Row row = call_.find(table_, key.mapped())) {
          --rows_left_;
          return row;
        }
      }
      return {};
    }

   private:
    Call& call_;
    const Table& table_;
    std::map<std::string, std::string> keys_;
    bool reverse_;
    std::size_t rows_left_;
  };

  void count_read(std::string_view method) {
    if (harness_.reads_left-- == 0) throw CallError(Code::timed_out, "too long");
    harness_.accessed += method;
  }

  [[nodiscard]] Row find(const Table& table, const std::string& key) const {
    if (is_special(table, key)) throw Unready{};
    const auto found = rows_.find(table.name() + key);
    if (found == rows_.end()) return {};
    return {found->second->key.data(), found->second->rest.data()};
  }

  static bool is_special(const Table& table, const std::string& key) {
    return table.name() == "accounts" && load<std::int64_t>(key.data()) == special_id;
  }

  static std::string place_to_write(const Table& table, const std::string& key) {
    if (is_special(table, key)) throw CallError(Code::undeclared_write, "not declared");
    return table.name() + key;
  }

  // Like the engine, it takes a key that is named again as it did the first time.
  void declare(std::string_view intent, const Table& table, Values key) {
    std::vector<Value> parts(key.begin(), key.end());
    std::ranges::replace(parts, Value::ts_to_come(), Value(ts()));
    const std::string entry =
        fmt::format("{} {};", intent, table.describe_key(encode_key(table, parts).data()));
    if (harness_.declared.find(entry) == std::string::npos) harness_.declared += entry;
  }

  Harness& harness_;
  Harness::Rows rows_;
  ByteBuffer result_;
  std::string rejection_;
  TransactionRandom random_{1, 17};
};

class OpenAccounts final : public Procedure {
 public:
  explicit OpenAccounts(const Table& accounts) : accounts_(accounts) {}

  void keys(Keys&, Values) override {}
  void run(Transaction& tx, Values) override {
    tx.put(accounts_, {1, "a", 100});
    tx.put(accounts_, {2, "b", 50});
  }

 private:
  const Table& accounts_;
};

}  // namespace

Harness::Harness(const std::string& source) {
  OpenAccounts open(catalog_.add({"accounts",
                                  {{"id", Type::int64},
                                   {"owner", Type::string, false, ""},
                                   {"balance", Type::int64, false, 0}},
                                  {"id"},
                                  true,
                                  {{"by_owner", {"owner"}}}}));
  catalog_.add({"things",
                {{"name", Type::string},
                 {"part", Type::bytes},
                 {"flag", Type::boolean, true},
                 {"weight", Type::float64, true},
                 {"blob", Type::bytes, true}},
                {"name", "part"},
                true,
                {{"by_flag", {"flag"}}}});
  Call(*this).run(open, {});
  procedures_ = lua_module({{"test.lua", source}})(catalog_);
}

std::string Harness::call(const std::string& procedure, Values args) {
  declared.clear();
  accessed.clear();
  for (const ProcedureDefinition& definition : procedures_) {
    if (definition.signature.name != procedure) continue;
    std::vector<Value> all(args.begin(), args.end());
    all.resize(definition.signature.params.size());
    Call one(*this);
    std::string outcome = one.run(*definition.procedure, all);
    if (open_scans != 0) throw std::logic_error("a scan outlasts its call");
    return outcome;
  }
  throw std::invalid_argument("no procedure " + procedure);
}

std::string Harness::dump() const {
  std::string text;
  for (const auto& [place, record] : rows) {
    for (const auto& table : catalog_.tables()) {
      if (!place.starts_with(table->name())) continue;
      const Row row(record->key.data(), record->rest.data());
      for (const Column& column : table->columns()) text += show(row[column]) + " ";
      text.back() = ';';
    }
  }
  return text;
}

std::string reader(const std::string& name, const std::string& body) {
  return "procedure '" + name + "' { params = {'a any'}, read_only = true, run = function(tx, a) " +
         body + " end } ";
}

std::string define(const std::string& name, const std::string& body) {
  return fmt::format(
      "procedure '{}' {{ params = {{'a any', 'b any'}}, run = function(tx, a, b) {} end }} ", name,
      body);
}

std::string run(const std::string& body, const std::string& prelude) {
  return Harness(prelude + " " + define("p", body)).call("p");
}

std::string load_error(const std::string& source) {
  try {
    const Harness harness(source);
  } catch (const DefinitionError& error) {
    return error.what();
  }
  return "";
}

}  // namespace bohm::engine::test
