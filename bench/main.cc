// bohm-bench: reads the command line, runs one measurement, and prints its figures.
#include <fmt/format.h>

#include <cmath>
#include <cstdlib>

#include "bench/engines/engines.h"
#include "bench/flags.h"
#include "bench/servers/bank.h"
#include "bench/tpcc/tpcc.h"
#include "bench/workloads/statements.h"
#include "client/answers.h"
#include "config/topology.h"
#include "engine/base/limits.h"

namespace bohm::bench {
namespace {

constexpr std::size_t max_rows = 100'000'000;
constexpr std::uint64_t max_calls = 10'000'000'000;
constexpr double max_rate = 100'000'000;
constexpr double max_theta = 1.2;  // Beyond it, drawing distinct keys takes too long.

// Everything that the flags of any command can set.
struct Settings {
  double seconds = 3;
  bool json = false;
  bool help = false;

  std::size_t engine = 0;  // bohm, then each Baseline.
  std::size_t cores = config::usable_cores().size();
  std::size_t spin_us = 0;
  BohmOptions bohm;
  Ycsb ycsb;
  SmallBank smallbank;
  tpcc::Scale tpcc;
  TransferOptions transfer;
};

void layout_flags(Flags& flags, Settings& s) {
  flags.number("cores", s.cores, 1, s.cores, "all the cores that the engine may use");
  flags.number("cc", s.bohm.cc, 0, engine::max_stage_threads,
               "bohm's CC threads; with either count given, both stay fixed");
  flags.number("execution", s.bohm.execution, 0, engine::max_stage_threads,
               "bohm's execution threads; with neither, it balances them itself");
}

void bohm_flags(Flags& flags, Settings& s) {
  layout_flags(flags, s);
  flags.number("batch", s.bohm.batch, 0, engine::max_batch_transactions,
               "the most transactions in one of bohm's batches; 0 for the default");
}

void engine_flags(Flags& flags, Settings& s) {
  flags.choice("engine", s.engine, {"bohm", "2pl", "occ", "hekaton", "si"});
  bohm_flags(flags, s);
  flags.choice("table", s.bohm.table, {"hash", "ordered", "tagged", "indexed"});
  flags.toggle("no-read-annotation", s.bohm.annotate_reads, "bohm's procedures declare no reads");
  flags.toggle("no-routing", s.bohm.route, "each of bohm's CC threads looks at every key");
  flags.toggle("no-prefetch", s.bohm.prefetch, "bohm's stages do not prefetch");
}

void table_flags(Flags& flags, Settings& s) {
  flags.number("rows", s.ycsb.rows, 2, max_rows, "rows in the table");
  flags.number("row-bytes", s.ycsb.row_bytes, 8, 100'000, "a row has a counter every 100 bytes");
  flags.number("rmws", s.ycsb.rmws, 0, 100, "read-modify-writes in a transaction");
  flags.number("reads", s.ycsb.reads, 0, 100, "reads in a transaction");
  flags.number("theta", s.ycsb.theta, 0, max_theta, "Zipfian skew of the keys; 0 is uniform");
}

const Ycsb& checked(const Ycsb& ycsb) {
  const std::size_t last_field_bytes = (ycsb.row_bytes - 1) % field_bytes + 1;
  require(last_field_bytes >= sizeof(std::int64_t),
          "--row-bytes must leave 8 bytes for the counter after its last full 100");
  require(ycsb.rmws + ycsb.reads != 0, "--rmws and --reads cannot both be 0");
  require(ycsb.rows >= 2 * (ycsb.rmws + ycsb.reads),
          "--rows must be at least twice --rmws plus --reads");
  require(ycsb.long_read_share == 0 || ycsb.rows >= 2 * ycsb.long_read_rows,
          "--rows must be at least twice --long-read-rows");
  return ycsb;
}

// Confines this thread, and so all that the engine starts, to its cores.
Budget take_cores(Settings& s) {
  Budget budget{config::usable_cores(), Seconds(s.seconds)};
  budget.cores.resize(s.cores);
  confine_to(budget.cores);
  return budget;
}

Report run_engine(const Workload& workload, Settings& s) {
  const Budget budget = take_cores(s);
  if (s.engine == 0) return run_bohm(workload, budget, s.bohm);
  require(s.bohm == BohmOptions{},
          "--cc, --execution, --batch, --table and the --no- flags are for --engine bohm");
  return run_baseline(static_cast<Baseline>(s.engine - 1), workload, budget);
}

struct Command {
  std::string_view name;
  std::string_view summary;
  void (*declare)(Flags&, Settings&);
  Report (*run)(Settings&);
  bool is_timed = true;
};

constexpr Command ycsb_command{
    "ycsb", "Read-modify-writes and reads on one table, on an engine in this process.",
    [](Flags& flags, Settings& s) {
      table_flags(flags, s);
      flags.number("long-read-share", s.ycsb.long_read_share, 0, 1,
                   "the share of transactions that are long and read-only");
      flags.number("long-read-rows", s.ycsb.long_read_rows, 1, engine::max_declared_keys,
                   "the rows that each of those reads");
      engine_flags(flags, s);
    },
    [](Settings& s) { return run_engine(checked(s.ycsb), s); }};

constexpr Command smallbank_command{
    "smallbank", "SmallBank's five transactions, on an engine in this process.",
    [](Flags& flags, Settings& s) {
      flags.number("customers", s.smallbank.customers, 2, max_rows, "fewer give more contention");
      flags.number("spin-us", s.spin_us, 0, 1000, "what each transaction spins; the paper has 50");
      engine_flags(flags, s);
    },
    [](Settings& s) {
      s.smallbank.spin = std::chrono::microseconds(s.spin_us);
      return run_engine(s.smallbank, s);
    }};

constexpr Command shift_command{
    "shift", "YCSB on bohm, whose transactions become heavy to execute halfway through.",
    [](Flags& flags, Settings& s) {
      s.spin_us = 5;
      table_flags(flags, s);
      flags.number("spin-us", s.spin_us, 0, 1000, "what each transaction spins in the second half");
      layout_flags(flags, s);
    },
    [](Settings& s) {
      s.ycsb.slow_spin = std::chrono::microseconds(s.spin_us);
      const Budget budget = take_cores(s);
      return run_shift(checked(s.ycsb), budget, s.bohm);
    }};

constexpr Command scans_command{
    "scans", "Scans of 20 rows by prefix in an ordered table, on bohm in this process.",
    [](Flags& flags, Settings& s) {
      flags.number("rows", s.ycsb.rows, 2 * entries_of_account, max_rows, "rows in the table");
      bohm_flags(flags, s);
    },
    [](Settings& s) { return run_scans(s.ycsb.rows, take_cores(s), s.bohm); }};

constexpr Command tpcc_command{
    "tpcc", "TPC-C's five transactions in the standard mix, on bohm in this process.",
    [](Flags& flags, Settings& s) {
      flags.number("warehouses", s.tpcc.warehouses, 1, 1000, "fewer give more contention");
      flags.number("shrink", s.tpcc.shrink, 1, 100, "divides the items, customers and orders");
      flags.choice("engine", s.engine, {"bohm"});
      bohm_flags(flags, s);
    },
    [](Settings& s) { return tpcc::run(s.tpcc, take_cores(s), s.bohm); }};

// The flags that say which server, and which calls.
void bank_flags(Flags& flags, Settings& s) {
  TransferOptions& t = s.transfer;
  const char* const server = std::getenv("BOHM_SERVER");
  t.server = server != nullptr && *server != '\0' ? server : "127.0.0.1:7411";
  flags.text("server", t.server, "its address");
  flags.choice("product", t.product, {"bohm", "redis", "tarantool"});
  flags.number("server-pid", t.server_pid, 0, std::numeric_limits<int>::max(),
               "a local server's process, to report its times and memory");
  flags.number("accounts", t.accounts, 2, max_rows, "accounts in the bank, with ids from 0");
  flags.number("theta", t.theta, 0, max_theta, "Zipfian skew of the accounts; 0 is uniform");
}

void load_flags(Flags& flags, Settings& s) {
  bank_flags(flags, s);
  flags.number("connections", s.transfer.connections, 1, 1000, "connections to the server");
  flags.number("in-flight", s.transfer.in_flight, 1, 50'000, "unanswered calls on each connection");
}

const TransferOptions& checked_transfer(Settings& s) {
  TransferOptions& t = s.transfer;
  t.duration = Seconds(s.seconds);
  require(t.product == Product::bohm || !(t.unordered || t.beside_dumps || t.ids || t.rate != 0),
          "--unordered, --beside-dumps, --ids and --rate are for --product bohm");
  require(t.product != Product::redis || t.checkpoint == CheckpointTime::never,
          "--checkpoint is for --product bohm or tarantool");
  require(t.checkpoint != CheckpointTime::during || t.rate != 0,
          "--checkpoint during needs --rate");
  require(t.rate == 0 || t.rate >= 1, "--rate is 0, or at least 1");
  return t;
}

constexpr Command transfer_command{
    "transfer", "Transfers on a server that runs examples/bank. It overwrites the accounts.",
    [](Flags& flags, Settings& s) {
      TransferOptions& t = s.transfer;
      load_flags(flags, s);
      flags.number("rate", t.rate, 0, max_rate,
                   "calls a second to bohm, answered or not, in place of --in-flight");
      flags.number("calls", t.calls, 0, max_calls, "how many to make, in place of --seconds");
      flags.toggle("ids", t.ids, "each call to bohm has an id of 36 bytes");
      flags.toggle("unordered", t.unordered, "bohm may run a connection's calls in any order");
      flags.toggle("beside-dumps", t.beside_dumps,
                   "another connection dumps bohm's accounts again and again");
      flags.choice("checkpoint", t.checkpoint, {"never", "before", "during", "after"});
    },
    [](Settings& s) { return run_transfers(checked_transfer(s)); }};

constexpr Command audit_command{
    "audit",
    "Checks that a server still has the balances that `transfer` left, as after a restart.",
    [](Flags& flags, Settings& s) {
      bank_flags(flags, s);
      flags.number("calls", s.transfer.calls, 0, max_calls, "how many `transfer` made");
    },
    [](Settings& s) { return run_audit(checked_transfer(s)); }, /*is_timed=*/false};

constexpr Command indexed_command{
    "indexed", "Scans or indexed updates on a fresh server that runs bench/servers/indexed_bank.",
    [](Flags& flags, Settings& s) {
      flags.choice("call", s.transfer.errand, {"statement", "deposit"});
      load_flags(flags, s);
    },
    [](Settings& s) {
      require(s.transfer.product != Product::redis, "`indexed` is for --product bohm or tarantool");
      return run_indexed(checked_transfer(s));
    }};

constexpr std::array commands{ycsb_command, smallbank_command, shift_command, scans_command,
                              tpcc_command, transfer_command,  audit_command, indexed_command};

// Large figures are whole, and small ones have four digits.
std::string rounded(double figure) {
  return std::abs(figure) >= 1000 ? fmt::format("{:.0f}", figure) : fmt::format("{:.4g}", figure);
}

void print(const Report& report, bool json) {
  std::vector<std::string> fields;
  const auto add = [&](const std::string& name, const std::string& value) {
    fields.push_back(json ? fmt::format("\"{}\": {}", name, value)
                          : fmt::format("{:<28}{}", name, value));
  };
  for (const auto& [name, figure] : report.figures) add(name, rounded(figure));
  for (const Report::Series& series : report.series) {
    std::vector<std::string> values;
    std::ranges::transform(series.values, std::back_inserter(values), rounded);
    add(series.name, fmt::format("[{}]", fmt::join(values, ", ")));
  }
  add("verified", fmt::to_string(report.verified));
  if (json) {
    fmt::print("{{{}}}\n", fmt::join(fields, ", "));
  } else {
    fmt::print("{}\n", fmt::join(fields, "\n"));
  }
}

void print_usage(std::FILE* to) {
  fmt::print(to, "usage: bohm-bench COMMAND [FLAG...]\n\n");
  for (const Command& command : commands) {
    fmt::print(to, "  {:<11}{}\n", command.name, command.summary);
  }
  fmt::print(to,
             "\n`bohm-bench COMMAND --help` lists its flags. bench/run does every experiment.\n");
}

enum ExitCode { done, not_verified, bad_usage, unreachable };

ExitCode run(const std::vector<std::string>& words) {
  if (words.empty() || words[0] == "--help" || words[0] == "-h") {
    print_usage(words.empty() ? stderr : stdout);
    return words.empty() ? bad_usage : done;
  }
  const auto* const command = std::ranges::find(commands, words[0], &Command::name);
  if (command == commands.end()) {
    throw po::error(fmt::format("there is no command '{}'; --help lists them", words[0]));
  }

  Settings settings;
  Flags flags;
  command->declare(flags, settings);
  if (command->is_timed)
    flags.number("seconds", settings.seconds, 0.01, 3600, "how long to measure");
  flags.toggle("json", settings.json, "print one line of JSON");
  flags.toggle("help,h", settings.help, "print this");
  flags.parse({words.begin() + 1, words.end()});
  if (settings.help) {
    fmt::print("usage: bohm-bench {} [FLAG...]\n\n{}\n\n{}", command->name, command->summary,
               flags.help());
    return done;
  }

  const Report report = command->run(settings);
  print(report, settings.json);
  return report.verified ? done : not_verified;
}

ExitCode complain(const std::exception& error, ExitCode code) {
  fmt::print(stderr, "bohm-bench: {}\n", error.what());
  return code;
}

}  // namespace
}  // namespace bohm::bench

int main(int argc, char** argv) {
  using namespace bohm::bench;
  try {
    return run({argv + 1, argv + argc});
  } catch (const po::error& error) {
    return complain(error, bad_usage);
  } catch (const std::invalid_argument& error) {
    return complain(error, bad_usage);
  } catch (const bohm::client::ConnectionError& error) {
    return complain(error, unreachable);
  } catch (const std::exception& error) {
    return complain(error, not_verified);
  }
}
