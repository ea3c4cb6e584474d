// The command line: finds the command, parses its options, and gives the exit code.
#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <boost/program_options/options_description.hpp>
#include <boost/program_options/parsers.hpp>
#include <boost/program_options/variables_map.hpp>
#include <csignal>
#include <cstdio>
#include <sstream>

#include "cli/command_table.h"
#include "cli/commands.h"
#include "cli/output.h"
#include "engine/base/text.h"

namespace bohm::cli {
namespace {

std::string overview(const std::vector<Command>& commands) {
  std::string text = "bohm is an in-memory transaction server.\n\nUsage: bohm COMMAND [ARG...]\n\n";
  for (const Command& command : commands) {
    text += fmt::format("  {:<12}{}\n", command.name, command.summary);
  }
  return text + R"(
'bohm COMMAND --help' explains a command, and 'bohm --version' prints the version.

Exit codes:
  0  all done
  1  a call was not committed, the server could not do it, or verify found a fault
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

// What follows an unknown option's "=" may be a secret.
std::string quote_name(std::string_view word) {
  return engine::quote(word.substr(0, word.starts_with('-') ? word.find('=') : word.size()));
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
                      quote_name(option.original_tokens.empty() ? option.string_key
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
                                quote_name(words[at]), engine::suggest(words[at], names)),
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
  if (client::means_no_server(error.code())) return no_server;
  // The command was right, and the server could not serve it.
  constexpr auto refusals =
      std::to_array<std::string_view>({"too_many_snapshots", "no_such_state", "timed_out",
                                       "memory_limit", "storage_failed", "not_permitted"});
  return std::ranges::count(refusals, error.code()) != 0 ? not_committed : bad_input;
}

std::string with_hint(const client::Error& error) {
  std::string text = error.what();
  if (error.code() == "unauthenticated")
    text += ". Give its secret in BOHM_TOKEN or with --token-file.";
  if (error.code() == "tls_required") text += ". Add --tls, or --tls-ca FILE.";
  return text;
}

}  // namespace
}  // namespace bohm::cli

int main(int argc, char** argv) {
  using namespace bohm::cli;
  plug_closed_streams();
  std::signal(SIGXFSZ, SIG_IGN);  // A file at its size limit is an error, as a full disk is.
  try {
    return run({argv + std::min(argc, 1), argv + argc});
  } catch (const bohm::client::Error& error) {
    return complain(with_hint(error), exit_code(error));
  } catch (const std::exception& error) {
    return complain(error.what(), bad_input);
  }
}
