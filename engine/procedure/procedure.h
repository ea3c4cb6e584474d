// What a procedure is, and what it can do. Lua procedures are built on this interface too.
//
// A procedure must be a pure function of its arguments and its transaction. It may be started
// several times for one call, on any thread, and only the last run counts.
//
// A mistake, such as a key of the wrong type, throws CallError. Any exception that leaves `keys` or
// `run` fails that call alone. Do not catch what you did not throw.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "engine/catalog/catalog.h"
#include "engine/catalog/row.h"
#include "engine/value/value.h"

namespace bohm::engine {

// Takes the keys of a call before it is sequenced. A key may be named more than once. For an int64,
// it may have Value::ts_to_come().
class Keys {
 public:
  // The call may write this key, and read it.
  virtual void write(const Table& table, Values key) = 0;

  // As write(), for a key that the call does not expect to read: it need not wait for earlier
  // calls.
  virtual void overwrite(const Table& table, Values key) = 0;

  // A hint that makes a read faster. Any key may be read without it.
  virtual void read(const Table& table, Values key) = 0;

 protected:
  ~Keys() = default;
};

// Thrown through a procedure that reads what an earlier call has yet to write. It is run again.
struct Unready {};

// Bounds are the first one or more parts of the key, or of an index's columns and then the rest of
// the key. Each that is not empty narrows the range.
struct ScanOptions {
  static constexpr std::size_t no_limit = ~std::size_t{0};

  std::string_view index;  // Empty for the key of an ordered table.
  Values prefix;
  Values from;           // Included.
  Values to;             // Excluded.
  bool reverse = false;  // The same range, from its end.
  std::size_t limit = no_limit;
};

// Which rows it has, and in what order, is settled as it is opened, with the call's writes until
// then. Each is read as it is reached: with any later change, and not at all if it has been
// deleted. It must not outlast its call.
class Scan {
 public:
  virtual ~Scan() = default;
  [[nodiscard]] virtual Row next() = 0;  // None at the end.
};

// One call's view of the database: everything before it in the serial order, and its own writes.
// A row that it hands out lasts until the call ends, or writes that key again.
class Transaction {
 public:
  [[nodiscard]] virtual Row get(const Table& table, Values key) = 0;

  [[nodiscard]] virtual std::unique_ptr<Scan> scan(const Table& table,
                                                   const ScanOptions& options) = 0;

  // A hint that no row handed out so far will be used again.
  virtual void forget_rows() {}

  // `row` has a value for each column, in the table's order. Null stands for a column's default.
  virtual void put(const Table& table, Values row) = 0;

  // As a get, a change and a put, with the row copied only once.
  [[nodiscard]] virtual MutableRow update(const Table& table, Values key) = 0;

  // What Lua calls `delete`.
  virtual void erase(const Table& table, Values key) = 0;

  // The call will have no effect, whatever it does next: `return tx.reject("why");`
  virtual void reject(std::string_view reason) = 0;

  // Takes the call's result, which is one value. With none, the result is null.
  [[nodiscard]] virtual ValueWriter result() = 0;

  [[nodiscard]] virtual std::int64_t ts() const = 0;
  [[nodiscard]] virtual std::int64_t time_us() const = 0;

  // From `low` to `high`, both included. It is no source of secrets.
  [[nodiscard]] virtual std::int64_t random(std::int64_t low, std::int64_t high) = 0;

 protected:
  ~Transaction() = default;
};

// Each thread has an instance of its own. The arguments already fit the signature.
class Procedure {
 public:
  virtual ~Procedure() = default;

  // Optional: without it, the keys are found by a trial run.
  virtual void keys(Keys& /*k*/, Values /*args*/) {}
  virtual void run(Transaction& tx, Values args) = 0;
};

struct Parameter {
  std::string name;
  Type type = Type::any;
};

struct Signature {
  std::string name;
  std::vector<Parameter> params;
  bool variadic = false;   // The last parameter stands for one argument or several.
  bool read_only = false;  // It cannot write, and runs on a snapshot for as long as it likes.
};

struct ProcedureDefinition {
  Signature signature;
  std::unique_ptr<Procedure> procedure;
  bool declares_keys = true;
};

// Makes one thread's instances of some procedures: the same ones, in the same order, each time. It
// may be called from several threads at once. Throws DefinitionError.
using Module = std::function<std::vector<ProcedureDefinition>(const Catalog&)>;

// The module of one procedure, whose class P is constructed from the catalog.
template <class P>
[[nodiscard]] Module native(Signature signature) {
  return [signature = std::move(signature)](const Catalog& catalog) {
    std::vector<ProcedureDefinition> definitions;
    constexpr bool declares_keys = !std::is_same_v<decltype(&P::keys), decltype(&Procedure::keys)>;
    definitions.push_back({signature, std::make_unique<P>(catalog), declares_keys});
    return definitions;
  };
}

// A Lua file or a native plugin.
struct ProcedureFile {
  std::string name;  // As the application file gives it.
  std::string content;
  bool is_plugin = false;

  bool operator==(const ProcedureFile&) const = default;
};

// What a server stores and runs.
struct Application {
  Catalog catalog;
  std::vector<Module> modules;       // The embedding program's own. They outlast a live change.
  std::vector<Module> file_modules;  // From `files`.
  std::vector<ProcedureFile> files;
  std::uint64_t generation = 0;  // How many live changes have led to it.
};

}  // namespace bohm::engine
