#include "cli/command_table.h"

#include "cli/commands.h"
#include "cli/load/load.h"
#include "cli/local.h"

namespace bohm::cli {
namespace {

int run_serve(const Invocation& given) { return serve(given.only_word("the topology file")); }
int run_check(const Invocation& given) { return check(given.only_word("the topology file")); }

int run_call(const Invocation& given) {
  client::CallOptions options{.unordered = given.has("unordered"), .at = given.ts("at")};
  if (given.has("file")) {
    given.expect_at_most(0);
    if (given.has("id")) {
      throw po::error("--id is for one call, not for a file: give each line an \"id\"");
    }
    return call_file(given.destination(), given.text("file"), options);
  }
  if (given.words.empty()) throw po::error("name a procedure, or a file with --file");
  if (given.has("id")) {
    options.id = given.text("id");
    if (options.id.empty()) throw po::error("--id is empty");
  }
  return call(given.destination(), given.words[0], std::span(given.words).subspan(1), options);
}

int run_dump(const Invocation& given) {
  const std::string& table = given.only_word("the table's name");
  const std::string format = given.has("format") ? given.text("format") : "jsonl";
  const client::DumpOptions options{.at = given.ts("at")};
  if (format == "csv") {
    return dump(given.destination(), table,
                given.has("raw") ? DumpFormat::raw_csv : DumpFormat::csv, options);
  }
  if (format != "jsonl") throw po::error("--format is jsonl or csv, not " + engine::quote(format));
  if (given.has("raw")) throw po::error("--raw needs --format csv; JSON Lines are always exact");
  return dump(given.destination(), table, DumpFormat::jsonl, options);
}

int run_load(const Invocation& given) {
  given.expect_at_most(2);
  if (given.words.size() < 2) throw po::error("name the table, and then a file or -");
  load::Options options{.encoding = given.has("encoding") ? given.text("encoding") : "",
                        .raw = given.has("raw"),
                        .ignore_extra = given.has("ignore-extra"),
                        .skip_bad = given.has("skip-bad")};
  const auto is_first = [&](const char* option, std::string_view first, std::string_view second) {
    const std::string word = given.text(option);
    if (word == first || word == second) return word == first;
    throw po::error(
        fmt::format("--{} is {} or {}, not {}", option, first, second, engine::quote(word)));
  };
  if (given.has("format")) {
    options.format = is_first("format", "jsonl", "csv") ? load::Format::jsonl : load::Format::csv;
  }
  if (given.has("decimal")) options.decimal = is_first("decimal", "point", "comma") ? '.' : ',';
  return load::run(given.destination(), given.words[0], given.words[1], options);
}

int run_apply(const Invocation& given) {
  return apply(given.destination(), given.only_word("the application file"),
               {.dry_run = given.has("dry-run"), .allow_drop = given.has("allow-drop")});
}

int run_describe(const Invocation& given) {
  given.expect_at_most(0);
  return describe(given.destination(), given.has("json"));
}

int run_status(const Invocation& given) {
  given.expect_at_most(0);
  return (given.has("watch") ? watch : status)(given.destination(), given.has("json"));
}

int run_shell(const Invocation& given) {
  given.expect_at_most(0);
  return shell(given.destination());
}

int run_scale(const Invocation& given) {
  given.expect_at_most(0);
  const client::Scale asked{given.threads("cc"), given.threads("execution"), given.has("auto")};
  if (asked.automatic == (asked.cc != 0 || asked.execution != 0)) {
    throw po::error("give either thread counts, with --cc and --execution, or --auto");
  }
  return scale(given.destination(), asked);
}

int run_checkpoint(const Invocation& given) {
  given.expect_at_most(0);
  return checkpoint(given.destination());
}

int run_backup(const Invocation& given) {
  return backup(given.destination(), given.only_word("the directory for the backup"));
}

int run_verify(const Invocation& given) { return verify(given.only_word("the storage directory")); }

int run_restore(const Invocation& given) {
  given.expect_at_most(2);
  if (given.words.size() < 2) throw po::error("name the storage directory, and then a new one");
  const std::optional<std::uint64_t> until = given.ts("until");
  if (!until) {
    throw po::error("--until is missing; 'bohm verify' shows the range of ts to choose from");
  }
  return restore(given.words[0], given.words[1], *until);
}

// A command's own options, then those that destination() reads.
std::vector<Option> remote(std::vector<Option> own = {}) {
  own.insert(
      own.end(),
      {{"server", "ADDRESSES",
        "HOST:PORT, or several with commas, to be tried in order (default: $BOHM_SERVER, or else "
        "127.0.0.1:7411)"},
       {"token-file", "FILE", "read a token's secret from FILE (default: $BOHM_TOKEN holds it)"},
       {"tls", nullptr, "use TLS, and trust the system's authorities"},
       {"tls-ca", "FILE", "use TLS, and trust the authorities in FILE (default: $BOHM_TLS_CA)"},
       {"reconnect", "SECONDS", "how long to wait for a server that is lost (default: 10)"}});
  return own;
}

}  // namespace

std::vector<Command> all_commands() {
  const Option stale{"stale", nullptr,
                     "let a cluster's follower serve reads, which may be a little behind"};
  return {
      {"serve", run_serve, "Run a server", "bohm serve TOPOLOGY",
       R"(Runs the server that the YAML file TOPOLOGY describes, and logs to standard error.
Once it takes calls, it prints "ready HOST:PORT" to standard output, followed by
"http HOST:PORT" if it serves that too.
On SIGTERM or SIGINT it finishes the calls that are sequenced, and exits with 0.

  bohm serve topology.yaml)"},

      {"check", run_check, "Validate a topology and its application", "bohm check TOPOLOGY",
       R"(Reads the YAML file TOPOLOGY, its application and its procedures as a server would,
and prints the settings, tables and procedures. It starts no server.

  bohm check /etc/bohm/bohm.yaml)"},

      {"call", run_call, "Call a procedure, or make every call in a file",
       "bohm call PROCEDURE [ARG...] [--id ID] [--at TS]\n"
       "       bohm call --file FILE [--unordered] [--at TS]",
       R"(Prints each call's outcome as one line of JSON. Its status is committed, rejected,
failed, refused or unknown. Built in are: get TABLE KEY..., put TABLE ROW,
delete TABLE KEY... and scan TABLE OPTIONS. OPTIONS is a map with any of index,
prefix, from (included), to (excluded), reverse and limit.

An ARG is read as its parameter's type. Bytes are base64. A parameter of type any
takes JSON, or else a string. Put -- before a string that starts with a dash.

  bohm call put accounts '{"id": 1, "balance": 100}'
  bohm call get accounts 1
  bohm call get accounts 1 --at 17
  bohm call scan entries '{"prefix": [1], "reverse": true, "limit": 20}'

A FILE has one call on each line. They take effect, and are answered, in its order.

  echo '{"procedure": "transfer", "args": [1, 2, 50]}' | bohm call --file -

A call with an id (--id, or "id" on its line) takes effect once, and a repeat gets
the first outcome. If the server is lost, such calls are sent again, in order.)",
       remote(
           {{"file", "FILE", "read calls from FILE, or from standard input if it is -"},
            {"at", "TS",
             "read the state just after transaction TS, if the server's history still has it; for "
             "get and read-only procedures"},
            {"unordered", nullptr,
             "let the calls take effect in any order, which is faster for procedures without keys; "
             "they are still answered in order"},
            {"id", "ID", "make the call take effect once, however often it is made with this ID"},
            stale})},

      {"dump", run_dump, "Print one snapshot of a table",
       "bohm dump TABLE [--format jsonl|csv] [--raw] [--at TS]",
       R"(Prints every row of one consistent snapshot, in no particular order.

CSV is made safe to open: text that a spreadsheet would run as a formula gets a '
in front, and control characters are spelled out.

  bohm dump accounts --format csv > accounts.csv)",
       remote({{"format", "FORMAT", "jsonl (the default) or csv"},
               {"raw", nullptr, "write CSV text exactly as stored, for a program to read"},
               {"at", "TS",
                "read the state just after transaction TS, if the server's history still has it"},
               stale})},

      {"load", run_load, "Put the rows of a CSV or JSON Lines file into a table",
       "bohm load TABLE FILE [--skip-bad] [--ignore-extra] [--encoding NAME]\n"
       "                            [--decimal point|comma] [--format jsonl|csv] [--raw]",
       R"(Checks all of FILE first, and loads nothing if a row is bad. FILE may be -, for
standard input. Columns are matched by the header. The format, the delimiter and the
decimal mark are detected, and where the file is ambiguous the error names the flag.

Each row replaces the one with its key, so of rows with the same key the last stays,
and a load that was cut short is safe to run again. It is not one transaction.

  bohm load accounts accounts.csv
  zcat accounts.jsonl.gz | bohm load accounts -)",
       remote({{"skip-bad", nullptr, "load the good rows, and list the bad ones"},
               {"ignore-extra", nullptr, "leave out columns that the table does not have"},
               {"encoding", "NAME",
                "of a file with no byte-order mark, such as windows-1252 (default: UTF-8)"},
               {"decimal", "MARK", "point (1,234.5) or comma (1.234,5)"},
               {"format", "FORMAT", "jsonl or csv (default: by the first line)"},
               {"raw", nullptr, "take CSV text as it stands, and undo no escapes of dump"}})},

      {"apply", run_apply, "Change the tables and procedures of a running server",
       "bohm apply APPLICATION [--dry-run] [--allow-drop]",
       R"(Sends the YAML file APPLICATION and the Lua files that it names, and prints what
changed. They replace the server's application at one point in the serial order,
while calls go on. Native plugins are read from the server's own disk.

A new column needs a default, or to be optional. A procedure that the files lack is
removed. After an error in a file, or a change that is refused, nothing has changed.

  bohm apply app.yaml --dry-run)",
       remote({{"dry-run", nullptr, "print what would change, and change nothing"},
               {"allow-drop", nullptr,
                "allow changes that lose data: dropping a table or column, changing a type or key, "
                "making an optional column required"}})},

      {"describe", run_describe, "List a server's tables and procedures", "bohm describe [--json]",
       R"(Prints each table with its columns and key, and each procedure with its parameters.
It marks the procedures that are read-only, and those whose keys are found by a
trial run.)",
       remote({{"json", nullptr, "print one line of JSON"}, stale})},

      {"shell", run_shell, "Type calls, with history and completion", "bohm shell",
       R"(Reads calls as 'bohm call' takes them, and shows rows as tables. JSON needs no quotes
around it. Commands start with a dot, and .help lists them.

  bohm> put accounts {"id": 3, "owner": "Ada Lovelace"}
  bohm> transfer 1 3 50

From a pipe it runs each line, and has the exit codes of 'bohm call'. It stops at a
line that it cannot read, or whose outcome is unknown.)",
       remote({stale})},

      {"status", run_status, "Show a server's position, its memory, and how busy each stage is",
       "bohm status [--json] [--watch]",
       R"(Shows the last timestamp executed, the oldest that --at can read, the row versions
and memory held, the state of the storage, and the stages.

A stage's "busy" is the share of the last second or so that its threads worked.
Its "queue" is the calls that it has yet to finish with.

With --watch it shows each second's calls, latency and load, and names the bottleneck.

A "miss" is a call that had to run again, because its trial run found the wrong keys.
A procedure with many is faster if it declares them.)",
       remote({{"json", nullptr, "print one line of JSON"},
               {"watch", nullptr, "go on until Ctrl-C, with a report each second"}})},

      {"scale", run_scale, "Change the thread counts of a running server",
       "bohm scale [--cc N] [--execution N]\n       bohm scale --auto",
       R"(Changes the stages while calls go on, and returns once they run as asked.
A stage that is not named keeps its threads. A count turns --auto off.

  bohm scale --cc 2 --execution 4)",
       remote({{"cc", "N", "threads for concurrency control"},
               {"execution", "N", "threads that run procedures"},
               {"auto", nullptr, "let the server choose, from the load that it measures"}})},

      {"checkpoint", run_checkpoint, "Make a running server write a checkpoint", "bohm checkpoint",
       R"(Returns once the server has a checkpoint of every call that was answered before, so
that a restart need not replay them. Calls go on meanwhile. A server also writes
checkpoints by itself.)",
       remote()},

      {"backup", run_backup, "Copy a running server's data into a directory",
       "bohm backup DIRECTORY",
       R"(Fetches one consistent snapshot over the network, while calls go on: rows, tables,
procedures and ids. DIRECTORY is on this machine, and is new or empty. A server can
use it as its storage directory.

  bohm backup backups/monday)",
       remote({stale})},

      {"verify", run_verify, "Check a storage directory or a backup", "bohm verify DIRECTORY",
       R"(Reads every file through, then recovers in memory as a server would. That runs the
stored procedures, native plugins too. It changes nothing, and no server may be
using DIRECTORY. The exit code is 0 if there is no fault, and 1 if there is any.

  bohm verify backups/monday)"},

      {"restore",
       run_restore,
       "Copy a storage directory as it was at an earlier point",
       "bohm restore DIRECTORY NEW --until TS",
       R"(Makes the storage directory NEW, with the state just after transaction TS. It runs no
procedure, and damage beyond TS does not matter. DIRECTORY stays as it is, and no
server may be using it.

  bohm restore data data-restored --until 1041)",
       {{"until", "TS", "the last transaction to keep"}}},
  };
}

}  // namespace bohm::cli
