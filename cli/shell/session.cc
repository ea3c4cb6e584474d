#include "cli/shell/session.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "cli/describe.h"
#include "cli/output.h"
#include "cli/shell/grid.h"
#include "cli/status.h"
#include "cli/typed_call.h"
#include "engine/base/text.h"

namespace bohm::cli {
namespace {

// No procedure's name has a dot.
constexpr auto shell_commands = std::to_array<std::string_view>(
    {".dump", ".help", ".procedures", ".quit", ".status", ".tables"});

constexpr auto table_takers =
    std::to_array<std::string_view>({".dump", "delete", "get", "put", "scan"});

constexpr std::string_view shell_help = R"(Type a call: a procedure, and then its arguments.

  transfer 1 2 50 --id order-81
  put accounts {"id": 3, "owner": "Ada Lovelace"}
  get accounts 3 --at 17
  scan entries {"prefix": [3], "limit": 5}

JSON needs no quotes around it. A string with spaces does. Tab completes names.

  .tables        List the tables and their indexes
  .procedures    List the procedures
  .dump TABLE    Show every row of one snapshot; it takes --at too
  .status        Show the server's status
  .help          Show this
  .quit          Leave, as Ctrl-D does
)";

std::string show_outcome(const client::Outcome& outcome) {
  std::string verdict(name(outcome.status));
  if (outcome.ts != 0) verdict += fmt::format(" at ts {}", outcome.ts);
  if (outcome.committed()) return show_result(outcome.result) + verdict + '\n';
  return escape_controls(fmt::format("{}: {} ({})", verdict, outcome.reason, outcome.code)) + '\n';
}

}  // namespace

ExitCode Session::run(std::string_view line) {
  const std::optional<Statement> statement = parse_statement(line);
  if (!statement) return all_done;
  if (!statement->name.starts_with('.')) return call(*statement);
  run_command(*statement);
  return all_done;
}

ExitCode Session::call(const Statement& statement) {
  refresh();
  const auto& procedures = application_.procedures;
  const std::string command = statement.name == "exit" ? ".quit" : '.' + statement.name;
  if (std::ranges::count(shell_commands, command) != 0 &&
      std::ranges::count(procedures, statement.name, &client::Application::Procedure::name) == 0) {
    throw BadLine(
        fmt::format("there is no procedure '{}'; did you mean '{}'?", statement.name, command));
  }
  const client::Outcome outcome =
      call_typed(connected(), application_, statement.name, statement.words, statement.options);
  print(show_outcome(outcome));
  return exit_code_of(outcome);
}

void Session::run_command(const Statement& statement) {
  const std::string& command = statement.name;
  if (std::ranges::count(shell_commands, command) == 0) {
    const std::string near = engine::suggest(command, shell_commands);
    throw BadLine("there is no command " + engine::quote(command) +
                  (near.empty() ? "; .help lists them" : near));
  }
  if (command == ".dump") return dump_table(statement);
  if (!statement.words.empty() || statement.options.at || !statement.options.id.empty()) {
    throw BadLine(command + " takes no arguments");
  }
  if (command == ".help") return print(shell_help);
  if (command == ".quit") {
    has_quit_ = true;
    return;
  }
  refresh();
  if (command == ".status") return print(status_text(connected().status()));
  if (command == ".tables") return print(list_application({.tables = application_.tables}));
  print(list_application({.procedures = application_.procedures}));
}

void Session::dump_table(const Statement& statement) {
  if (statement.words.size() != 1 || !statement.options.id.empty()) {
    throw BadLine(".dump takes the name of a table, and perhaps --at TS");
  }
  refresh();
  std::optional<Grid> grid;
  std::uint64_t ts = 0;
  const auto take = [&](const client::Rows& piece) {
    if (!grid) grid.emplace(piece.columns);
    ts = piece.ts;
    print(grid->add(piece.rows));
  };
  connected().dump(statement.words[0], take, {.at = statement.options.at});
  if (grid) print(fmt::format("{} at ts {}\n", grid->count(), ts));
}

// This goes before each line, so it is what finds that an idle connection has been lost. Unlike a
// call, it is safe to send again.
void Session::refresh() {
  if (client_) {
    try {
      application_ = client_->describe();
      return;
    } catch (const client::ConnectionError&) {
      const std::lock_guard lock(mutex_);
      client_.reset();
    }
  }
  application_ = connected().describe();
}

std::vector<std::string> Session::names_after(std::string_view before) const {
  std::optional<Statement> statement;
  try {
    statement = parse_statement(before);
  } catch (const BadLine&) {
    return {};  // The cursor is inside quotes or JSON.
  }
  std::vector<std::string> names;
  const auto offer = [&](const auto& items) {
    for (const auto& item : items) {
      if (engine::is_name(item.name)) names.push_back(item.name);  // They go to the terminal.
    }
  };
  if (!statement) {
    names.assign(shell_commands.begin(), shell_commands.end());
    offer(application_.procedures);
  } else if (statement->words.empty() && std::ranges::count(table_takers, statement->name) != 0) {
    offer(application_.tables);
  }
  std::ranges::sort(names);
  return names;
}

client::Client& Session::connected() {
  if (client_) return *client_;
  client::Client made = to_.connect();
  const std::lock_guard lock(mutex_);
  if (interrupted_) made.close();
  return client_.emplace(std::move(made));
}

void Session::interrupt() {
  const std::lock_guard lock(mutex_);
  interrupted_ = true;
  if (client_) client_->close();
}

void Session::disconnect() {
  const std::lock_guard lock(mutex_);
  interrupted_ = false;
  client_.reset();
}

}  // namespace bohm::cli
