// The command line: which commands and options there are, their help, and the exit code.
#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <boost/program_options/options_description.hpp>
#include <boost/program_options/parsers.hpp>
#include <boost/program_options/variables_map.hpp>
#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <sstream>

#include "cli/commands.h"
#include "cli/local.h"
#include "cli/output.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "schema/address.h"

namespace bohm::cli {
namespace {

namespace po = boost::program_options;
using Words = std::vector<std::string>;

// What was typed after a command's name. A mistake in it throws po::error.
struct Invocation {
  po::variables_map options;
  Words words;  // Those that are not options.

  [[nodiscard]] bool has(const char* option) const { return options.count(option) != 0; }

  [[nodiscard]] std::string text(const char* option) const {
    return options[option].as<std::string>();
  }

  void expect_at_most(std::size_t count) const {
    if (words.size() > count) throw po::error("unexpected argument " + engine::quote(words[count]));
  }

  [[nodiscard]] const std::string& only_word(const char* what) const {
    if (words.empty()) throw po::error(fmt::format("{} is missing", what));
    expect_at_most(1);
    return words[0];
  }

  [[nodiscard]] std::string servers() const {
    if (has("server")) return text("server");
    const char* const variable = std::getenv("BOHM_SERVER");
    return variable != nullptr && *variable != '\0' ? variable : schema::Address().to_string();
  }

  // Zero if the option is not given.
  [[nodiscard]] std::uint32_t threads(const char* option) const {
    if (!has(option)) return 0;
    const std::string word = text(option);
    std::uint32_t count = 0;
    const char* const end = word.data() + word.size();
    if (std::from_chars(word.data(), end, count).ptr != end || count == 0 ||
        count > engine::max_stage_threads) {
      throw po::error(fmt::format("--{} takes a number from 1 to {}, not {}", option,
                                  engine::max_stage_threads, engine::quote(word)));
    }
    return count;
  }

  [[nodiscard]] std::optional<std::uint64_t> past_ts() const {
    if (!has("at")) return std::nullopt;
    const std::string word = text("at");
    std::uint64_t ts = 0;
    const char* const end = word.data() + word.size();
    const auto [stop, error] = std::from_chars(word.data(), end, ts);
    if (error != std::errc() || stop != end) {
      throw po::error("--at takes a ts, as an outcome gives it, not " + engine::quote(word));
    }
    return ts;
  }
};

int run_serve(const Invocation& given) { return serve(given.only_word("the topology file")); }
int run_check(const Invocation& given) { return check(given.only_word("the topology file")); }

int run_call(const Invocation& given) {
  const client::CallOptions options{.unordered = given.has("unordered"), .at = given.past_ts()};
  if (given.has("file")) {
    given.expect_at_most(0);
    if (given.has("id")) throw po::error("--id is for one call, not for a file");
    return call_file(given.servers(), given.text("file"), options);
  }
  if (given.words.empty()) throw po::error("name a procedure, or a file with --file");
  if (given.has("id")) return refuse_call_with_id();
  return call(given.servers(), given.words[0], std::span(given.words).subspan(1), options);
}

int run_dump(const Invocation& given) {
  const std::string& table = given.only_word("the table's name");
  const std::string format = given.has("format") ? given.text("format") : "jsonl";
  const client::DumpOptions options{.at = given.past_ts()};
  if (format == "csv") {
    return dump(given.servers(), table, given.has("raw") ? DumpFormat::raw_csv : DumpFormat::csv,
                options);
  }
  if (format != "jsonl") throw po::error("--format is jsonl or csv, not " + engine::quote(format));
  if (given.has("raw")) throw po::error("--raw needs --format csv; JSON Lines are always exact");
  return dump(given.servers(), table, DumpFormat::jsonl, options);
}

int run_apply(const Invocation& given) {
  return apply(given.servers(), given.only_word("the application file"),
               {.dry_run = given.has("dry-run"), .allow_drop = given.has("allow-drop")});
}

int run_describe(const Invocation& given) {
  given.expect_at_most(0);
  return describe(given.servers(), given.has("json"));
}

int run_status(const Invocation& given) {
  given.expect_at_most(0);
  return status(given.servers(), given.has("json"));
}

int run_scale(const Invocation& given) {
  given.expect_at_most(0);
  const client::Scale asked{given.threads("cc"), given.threads("execution"), given.has("auto")};
  if (asked.automatic == (asked.cc != 0 || asked.execution != 0)) {
    throw po::error("give either thread counts, with --cc and --execution, or --auto");
  }
  return scale(given.servers(), asked);
}

struct Option {
  const char* name;
  const char* value;  // What stands for its value in the help. Null for a switch.
  const char* help;
};

struct Command {
  std::string_view name;
  int (*run)(const Invocation&);
  std::string_view summary;
  std::string_view usage;
  std::string_view help;
  std::vector<Option> options;
};

std::vector<Command> all_commands() {
  const Option server{"server", "ADDRESSES",
                      "HOST:PORT, or several with commas, to be tried in order (default: "
                      "$BOHM_SERVER, or else 127.0.0.1:7411)"};
  return {
      {"serve", run_serve, "Run a server", "bohm serve TOPOLOGY",
       R"(Runs the server that the YAML file TOPOLOGY describes, and logs to standard error.
Once it takes calls, it prints "ready HOST:PORT" to standard output.
On SIGTERM or SIGINT it finishes the calls that are sequenced, and exits with 0.

  bohm serve config/bank.yaml)"},

      {"check", run_check, "Validate a topology and its application", "bohm check TOPOLOGY",
       R"(Reads the YAML file TOPOLOGY, its application and its procedures as a server would,
and prints the settings, tables and procedures. It starts no server.

  bohm check config/bank.yaml)"},

      {"call",
       run_call,
       "Call a procedure, or make every call in a file",
       "bohm call PROCEDURE [ARG...] [--at TS]\n       bohm call --file FILE [--unordered] [--at "
       "TS]",
       R"(Prints each call's outcome as one line of JSON. Its status is committed, rejected,
failed, refused or unknown. Built in are: get TABLE KEY..., put TABLE ROW, and
delete TABLE KEY...

An ARG is read as its parameter's type. Bytes are base64. A parameter of type any
takes JSON, or else a string. Put -- before a string that starts with a dash.

  bohm call put accounts '{"id": 1, "balance": 100}'
  bohm call get accounts 1
  bohm call get accounts 1 --at 17

A FILE has one call on each line. They take effect, and are answered, in its order.

  echo '{"procedure": "transfer", "args": [1, 2, 50]}' | bohm call --file -)",
       {{"file", "FILE", "read calls from FILE, or from standard input if it is -"},
        {"at", "TS",
         "read the state just after transaction TS, if the server's history still has it; for get "
         "and read-only procedures"},
        {"unordered", nullptr,
         "let the calls take effect in any order, which is faster for procedures without keys; "
         "they are still answered in order"},
        {"id", "ID", "not supported: a call with an id is refused"},
        server}},

      {"dump",
       run_dump,
       "Print one snapshot of a table",
       "bohm dump TABLE [--format jsonl|csv] [--raw] [--at TS]",
       R"(Prints every row of one consistent snapshot, in no particular order.

CSV is made safe to open: text that a spreadsheet would run as a formula gets a '
in front, and control characters are spelled out.

  bohm dump accounts --format csv > accounts.csv)",
       {{"format", "FORMAT", "jsonl (the default) or csv"},
        {"raw", nullptr, "write CSV text exactly as stored, for a program to read"},
        {"at", "TS",
         "read the state just after transaction TS, if the server's history still has it"},
        server}},

      {"apply",
       run_apply,
       "Change the tables and procedures of a running server",
       "bohm apply APPLICATION [--dry-run] [--allow-drop]",
       R"(Sends the YAML file APPLICATION and the Lua files that it names, and prints what
changed. They replace the server's application at one point in the serial order,
while calls go on. Native plugins are read from the server's own disk.

A new column needs a default, or to be optional. A procedure that the files lack is
removed. After an error in a file, or a change that is refused, nothing has changed.

  bohm apply examples/bank/app.yaml --dry-run)",
       {{"dry-run", nullptr, "print what would change, and change nothing"},
        {"allow-drop", nullptr,
         "allow changes that lose data: dropping a table or column, changing a type or key, making "
         "an optional column required"},
        server}},

      {"describe",
       run_describe,
       "List a server's tables and procedures",
       "bohm describe [--json]",
       R"(Prints each table with its columns and key, and each procedure with its parameters.
It marks the procedures that are read-only, and those whose keys are found by a
trial run.)",
       {{"json", nullptr, "print one line of JSON"}, server}},

      {"status",
       run_status,
       "Show a server's position, its memory, and how busy each stage is",
       "bohm status [--json]",
       R"(Shows the last timestamp executed, the oldest that --at can read, the row versions
and memory held, and the stages.

A stage's "busy" is the share of the last second or so that its threads worked.
The one nearest to 100% limits throughput.

A "miss" is a call that had to run again, because its trial run found the wrong keys.
A procedure with many is faster if it declares them.)",
       {{"json", nullptr, "print one line of JSON"}, server}},

      {"scale",
       run_scale,
       "Change the thread counts of a running server",
       "bohm scale [--cc N] [--execution N]\n       bohm scale --auto",
       R"(Changes the stages while calls go on, and returns once they run as asked.
A stage that is not named keeps its threads. A count turns --auto off.

  bohm scale --cc 2 --execution 4)",
       {{"cc", "N", "threads for concurrency control"},
        {"execution", "N", "threads that run procedures"},
        {"auto", nullptr, "let the server choose, from the load that it measures"},
        server}},
  };
}

std::string overview(const std::vector<Command>& commands) {
  std::string text = "bohm is an in-memory transaction server.\n\nUsage: bohm COMMAND [ARG...]\n\n";
  for (const Command& command : commands) {
    text += fmt::format("  {:<10}{}\n", command.name, command.summary);
  }
  return text + R"(
'bohm COMMAND --help' explains a command, and 'bohm --version' prints the version.

Exit codes:
  0  all done
  1  a call was not committed, or a dump was refused
  2  a bad command line or file, or a change that was refused
  3  the server cannot be reached, or an outcome is unknown
)";
}

// Keeps "-5" and "-.5" from being taken for options.
std::vector<po::option> parse_negative_number(Words& rest) {
  const std::string& word = rest.front();
  if (!word.starts_with('-') || word.find_first_of("0123456789.") != 1) return {};
  std::vector<po::option> positional{po::option("", {word})};
  rest.erase(rest.begin());
  return positional;
}

int run_command(const Command& command, const Words& words) {
  po::options_description described("Options", 88);
  std::vector<std::string_view> names{"help"};
  for (const Option& option : command.options) {
    names.emplace_back(option.name);
    if (option.value == nullptr) {
      described.add_options()(option.name, option.help);
    } else {
      described.add_options()(option.name, po::value<std::string>()->value_name(option.value),
                              option.help);
    }
  }
  described.add_options()("help,h", "show this help");

  // An abbreviation that works today would break a script once an option is added.
  namespace style = po::command_line_style;
  const po::parsed_options parsed = po::command_line_parser(words)
                                        .options(described)
                                        .style(style::unix_style & ~style::allow_guessing)
                                        .extra_style_parser(parse_negative_number)
                                        .allow_unregistered()
                                        .run();
  Invocation given;
  for (const po::option& option : parsed.options) {
    if (option.unregistered) {
      throw po::error("there is no option " +
                      engine::quote(option.original_tokens.empty() ? option.string_key
                                                                   : option.original_tokens[0]) +
                      engine::suggest(option.string_key, names));
    }
    if (option.string_key.empty()) given.words.push_back(option.value.at(0));
  }
  po::store(parsed, given.options);
  if (!given.has("help")) return command.run(given);

  std::ostringstream options;
  options << described;
  print(fmt::format("Usage: {}\n\n{}\n\n{}", command.usage, command.help, options.str()));
  return all_done;
}

int complain(std::string_view message, ExitCode code) {
  std::fputs(fmt::format("bohm: {}\n", escape_controls(message, "\n")).c_str(), stderr);
  return code;
}

int run(Words words) {
  const std::vector<Command> commands = all_commands();
  if (words.empty()) {
    std::fputs(overview(commands).c_str(), stderr);
    return bad_input;
  }
  if (words[0] == "help" && words.size() > 1) words = {words[1], "--help"};
  if (words[0] == "help" || words[0] == "--help" || words[0] == "-h") {
    print(overview(commands));
    return all_done;
  }
  if (words[0] == "--version") {
    print("bohm " BOHM_VERSION "\n");
    return all_done;
  }

  // The server may be named first, as a shell alias would.
  std::size_t at = words[0].starts_with("--server=") ? 1 : 0;
  if (words[0] == "--server") at = 2;
  if (at >= words.size()) return complain("a command is missing; see 'bohm --help'", bad_input);
  const auto command = std::ranges::find(commands, words[at], &Command::name);
  if (command == commands.end()) {
    std::vector<std::string_view> names(commands.size());
    std::ranges::transform(commands, names.begin(), &Command::name);
    return complain(fmt::format("there is no command {}{}\nSee 'bohm --help'.",
                                engine::quote(words[at]), engine::suggest(words[at], names)),
                    bad_input);
  }
  words.erase(words.begin() + static_cast<std::ptrdiff_t>(at));

  try {
    const int code = run_command(*command, words);
    print("");  // Finds out whether what is still buffered can be written.
    return code;
  } catch (const po::error& error) {
    return complain(fmt::format("{}\nUsage: {}", error.what(), command->usage), bad_input);
  }
}

// Otherwise a socket could get the number of a closed standard stream, and with it the output.
// Using a stream that is plugged in this way fails, as it would have.
void plug_closed_streams() {
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(fd, F_GETFD) < 0) ::open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
  }
}

ExitCode exit_code(const client::Error& error) {
  if (dynamic_cast<const client::ConnectionError*>(&error) != nullptr) return no_server;
  if (error.code() == "shutting_down") return no_server;
  // The command was right, and the server could not serve it.
  constexpr auto refusals = std::to_array<std::string_view>(
      {"too_many_snapshots", "no_such_state", "timed_out", "memory_limit"});
  return std::ranges::count(refusals, error.code()) != 0 ? not_committed : bad_input;
}

}  // namespace
}  // namespace bohm::cli

int main(int argc, char** argv) {
  using namespace bohm::cli;
  plug_closed_streams();
  try {
    return run({argv + std::min(argc, 1), argv + argc});
  } catch (const bohm::client::Error& error) {
    return complain(error.what(), exit_code(error));
  } catch (const std::exception& error) {
    return complain(error.what(), bad_input);
  }
}
