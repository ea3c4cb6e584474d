// `bohm shell`: lines from a person at a terminal, or from a script.
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <clocale>

#include "cli/commands.h"
#include "cli/line_reader.h"
#include "cli/output.h"
#include "cli/shell/session.h"
#include "cli/shell/terminal.h"

namespace bohm::cli {
namespace {

// It goes on after a call that is not committed, and stops where a line's effect is in doubt.
ExitCode follow_script(Session& session) {
  session.refresh();
  LineReader lines("-");
  ExitCode worst = all_done;
  while (worst != no_server && !session.has_quit()) {
    const std::optional<Line> line = lines.next();
    if (!line) break;
    try {
      if (line->too_long) throw BadLine("it is over " + format_size(max_line_bytes));
      worst = std::max(worst, session.run(line->text));
    } catch (const BadLine& error) {
      throw BadLine(fmt::format("line {}: {}", line->number, error.what()));
    }
  }
  return worst;
}

// No connection is held at the prompt, so a restart or a new leader meanwhile costs nothing.
class Dialogue {
 public:
  explicit Dialogue(Session& session)
      : session_(session), terminal_([this](std::string_view before) { return names(before); }) {}

  void hold() {
    ask([&] { session_.refresh(); });
    print("Type a call, or .help\n");
    while (!session_.has_quit()) {
      const std::optional<std::string> line = terminal_.read_line();
      if (!line) return;
      try {
        ask([&] { session_.run(*line); });
      } catch (const std::runtime_error& error) {
        print(fmt::format("error: {}\n", escape_controls(error.what())));
      }
    }
  }

 private:
  void ask(const std::function<void()>& work) {
    const auto hang_up = kj::defer([&] { session_.disconnect(); });
    terminal_.run(work, [&] { session_.interrupt(); });
  }

  std::vector<std::string> names(std::string_view before) {
    try {
      ask([&] { session_.refresh(); });
    } catch (const std::runtime_error&) {
      // The names that were last seen will do.
    }
    return session_.names_after(before);
  }

  Session& session_;
  Terminal terminal_;
};

}  // namespace

int shell(const Destination& to) {
  std::setlocale(LC_CTYPE, "C.UTF-8");  // Stored text is UTF-8, whatever the user's locale.
  Session session(to);
  if (::isatty(STDIN_FILENO) == 0 || ::isatty(STDOUT_FILENO) == 0) return follow_script(session);
  Dialogue(session).hold();
  return all_done;
}

}  // namespace bohm::cli
