// What a client gets back: the outcome of a call, and what a server tells about itself.
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "client/value.h"

namespace bohm::client {

enum class Status : std::uint8_t {
  refused,    // Never sequenced. No effect.
  committed,  // It ran, with all of its effects.
  rejected,   // The procedure said no. No effect.
  failed,     // The procedure has a bug, or ran out of budget. No effect.
  unknown,    // The server or its disk was lost under it. All of its effects, or none.
};

[[nodiscard]] std::string_view name(Status status);

struct [[nodiscard]] Outcome {
  Status status = Status::refused;
  std::uint64_t ts = 0;  // Its place in the serial order, or zero if none is known.
  Value result;          // Of a committed call.
  std::string code;      // Of any other: stable, for programs.
  std::string reason;    // Of any other: for people.

  [[nodiscard]] bool committed() const { return status == Status::committed; }
};

// Whether `code` says that no server would take a request from this client, whatever it asked for.
[[nodiscard]] bool means_no_server(std::string_view code);

// Something other than a call could not be done. what() is the reason.
class Error : public std::runtime_error {
 public:
  Error(std::string code, const std::string& reason)
      : std::runtime_error(reason), code_(std::move(code)) {}

  [[nodiscard]] const std::string& code() const { return code_; }

 private:
  std::string code_;
};

// No server could be reached, or the connection has ended.
class ConnectionError : public Error {
 public:
  using Error::Error;
};

struct Application {
  struct Column {
    std::string name;
    Value::Kind type;
    bool optional = false;
    Value default_value;  // Null if there is none.
  };
  struct Index {
    std::string name;
    std::vector<std::string> columns;
    bool unique = false;
  };
  struct Table {
    std::string name;
    std::vector<Column> columns;
    std::vector<std::string> key;
    bool ordered = false;  // It can be scanned by its key.
    std::vector<Index> indexes;
  };
  struct Parameter {
    std::string name;
    std::optional<Value::Kind> type;  // Empty if it takes any value.
  };
  struct Procedure {
    std::string name;
    std::vector<Parameter> params;
    bool variadic = false;  // The last parameter stands for one argument or several.
    bool read_only = false;
    bool declares_keys = true;  // Otherwise the server finds them by a trial run.
  };

  std::vector<Table> tables;
  std::vector<Procedure> procedures;
};

struct ServerStatus {
  struct Stage {
    std::uint32_t threads = 0;
    std::vector<std::uint32_t> cores;  // One for each thread, or none if they are not pinned.
    double busy = 0;                   // Lately, from 0 to 1.
    double cpu_seconds = 0;            // Since the start.
    std::uint64_t queue = 0;           // The calls that it has yet to finish with.
  };
  struct Histogram {                    // Of all values since the start.
    std::vector<double> bounds;         // Rising.
    std::vector<std::uint64_t> counts;  // Up to each bound from the one before; then the rest.
    double sum = 0;

    [[nodiscard]] std::uint64_t count() const;
  };
  struct Calls {            // How many have been answered in each way.
    std::string procedure;  // Empty for those that named none.
    std::uint64_t committed = 0;
    std::uint64_t rejected = 0;
    std::uint64_t failed = 0;
    std::uint64_t refused = 0;
    std::uint64_t unknown = 0;
  };
  struct Trials {
    std::string procedure;
    std::uint64_t misses = 0;  // How often a call went on to write what its trial run had not.
  };
  struct Storage {
    std::uint64_t checkpoint_ts = 0;  // Of the newest checkpoint. Zero if there is none.
    std::uint64_t log_bytes = 0;      // Written since that was begun: what a restart would replay.
    bool checkpointing = false;       // One is being written.
    Stage log;                        // Waiting for the disk does not count as busy.
    Histogram sync_seconds;           // Of the log's writes, each with its sync.
    std::string failure;              // Why writes are refused. Empty while the log works.
  };
  struct Cluster {
    struct Server {
      std::string address;
      std::uint64_t lag = 0;  // How many transactions of the log are not yet on its own disk.
    };
    std::string name;
    std::string leader;           // Its address. Empty if there is none.
    std::string trouble;          // Why there is none, or why this server cannot follow it.
    std::uint64_t lag = 0;        // How many transactions of the log it has yet to execute.
    std::uint64_t log_bytes = 0;  // In etcd.
    std::vector<Server> servers;  // Those that are alive.
  };

  std::uint64_t ts = 0;  // Every call up to here has been executed.
  std::string role;
  std::uint64_t versions = 0;
  std::uint32_t connections = 0;
  bool auto_balance = false;
  Stage gateway;
  Stage sequencer;
  Stage cc;
  Stage execution;
  std::uint64_t oldest_ts = 0;     // The earliest state that can still be read.
  std::uint64_t memory_bytes = 0;  // What rows, their versions and the indexes take.
  std::uint64_t memory_limit_bytes = 0;
  bool memory_full = false;         // Calls that may add data are being refused.
  std::vector<Trials> trials;       // For each procedure that declares no keys.
  std::optional<Storage> storage;   // Empty if the data is in memory only.
  std::uint64_t watermark_lag = 0;  // Transactions since the oldest state that is still being read.
  std::vector<Calls> calls;
  Histogram sequenced_seconds;  // From when a call is taken in until its answer is ready.
  Histogram snapshot_seconds;
  Histogram batch_sizes;
  std::optional<Cluster> cluster;  // Empty for a lone server.
};

// What a change of application did, or would do.
struct Applied {
  std::uint64_t ts = 0;  // The last transaction under the old application. Zero in a dry run.
  std::vector<std::string> changes;  // For people, a line each. Empty if nothing differs.
};

struct Checkpointed {
  std::uint64_t ts = 0;  // The last transaction in it.
  std::uint64_t bytes = 0;
};

// One piece of a dump.
struct Rows {
  std::uint64_t ts = 0;  // Of the snapshot.
  std::vector<std::string> columns;
  std::vector<List> rows;  // Each has one value for each column.
};

}  // namespace bohm::client
