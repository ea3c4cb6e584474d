#include "cli/load/load.h"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <csignal>

#include "cli/load/input.h"
#include "cli/load/progress.h"
#include "cli/load/rows.h"
#include "cli/load/sender.h"
#include "cli/load/values.h"
#include "cli/output.h"
#include "engine/base/text.h"

namespace bohm::cli::load {
namespace {

using TableDescription = client::Application::Table;

std::atomic<bool> interrupted = false;

// A second signal ends the process at once.
void catch_interrupts() {
  struct sigaction action {};
  action.sa_handler = [](int /*signal*/) { interrupted = true; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  for (const int number : {SIGINT, SIGTERM}) ::sigaction(number, &action, nullptr);
}

void stop_if_interrupted() {
  if (interrupted) throw Stopped(not_committed, "interrupted");
}

TableDescription describe_table(client::Client& client, std::string_view name) {
  const client::Application application = client.describe();
  std::vector<std::string_view> names;
  for (const TableDescription& table : application.tables) {
    if (table.name == name) return table;
    names.emplace_back(table.name);
  }
  throw client::Error("no_such_table", fmt::format("there is no table {}{}", engine::quote(name),
                                                   engine::suggest(name, names)));
}

engine::TableDefinition define_table(const TableDescription& table) {
  engine::TableDefinition definition{.name = table.name, .key = table.key};
  for (const auto& column : table.columns) {
    definition.columns.push_back({column.name, engine::parse_type(name(column.type)).value(),
                                  column.optional, view_of(column.default_value)});
  }
  definition.indexes.reserve(table.indexes.size());
  for (const auto& index : table.indexes) {
    definition.indexes.push_back({index.name, index.columns, index.unique});
  }
  return definition;
}

ByteSource watched(const Input& input, Progress& progress, std::string_view phase) {
  return [&, phase, source = input.read(), done = std::uint64_t{0}]() mutable {
    stop_if_interrupted();
    const std::string_view bytes = source();
    progress.show(phase, done += bytes.size(), input.size());
    return bytes;
  };
}

// The second pass over the file.
class Loader final : public RowSink {
 public:
  Loader(client::Client& client, const TableDescription& table, bool skip_bad, Progress& progress)
      : skip_bad_(skip_bad),
        progress_(progress),
        sender_(client, table,
                {[this](const std::string& fault) { refuse(fault); }, stop_if_interrupted}) {}

  void take(std::uint64_t line, engine::Values row) override { sender_.add(line, row); }

  void refuse(const std::string& fault) override {
    if (!skip_bad_) throw Stopped(not_committed, fault + " (--skip-bad goes on past such rows)");
    progress_.say(fault);
    ++skipped_rows_;
    stop_if_interrupted();
  }

  ExitCode run(const Input& input, const engine::Table& table, const Checked& checked) {
    try {
      read_rows(watched(input, progress_, "loading"), table, checked.options, *this);
      sender_.finish();
    } catch (const Stopped& stopped) {
      return report_stop(stopped.what(), stopped.code);
    } catch (const std::runtime_error& error) {
      return report_stop(error.what(), bad_input);
    }
    progress_.erase();
    print(fmt::format("loaded {} into '{}'{}\n", count_rows(sender_.loaded_rows()), table.name(),
                      skipped_rows_ == 0 ? "" : fmt::format(", and skipped {}", skipped_rows_)));
    return skipped_rows_ == 0 ? all_done : not_committed;
  }

 private:
  ExitCode report_stop(std::string_view why, ExitCode code) {
    progress_.say(why);
    progress_.say(
        fmt::format("stopped early: {}; it is safe to load the file again", sender_.abandon()));
    return sender_.is_in_doubt() ? no_server : code;
  }

  bool skip_bad_;
  Progress& progress_;
  Sender sender_;
  std::uint64_t skipped_rows_ = 0;
};

void report_bad_rows(const Checked& checked, Progress& progress) {
  for (const std::string& fault : checked.faults) progress.say(fault);
  if (checked.bad_rows > checked.faults.size()) {
    progress.say(fmt::format("and {} more", checked.bad_rows - checked.faults.size()));
  }
  progress.say(fmt::format("nothing was loaded, since {} of {} {} bad; --skip-bad loads the others",
                           checked.bad_rows, count_rows(checked.bad_rows + checked.good_rows),
                           checked.bad_rows == 1 ? "is" : "are"));
}

}  // namespace

int run(const Destination& to, std::string_view table, const std::string& file,
        const Options& options) {
  const config::Decoder known_encoding(options.encoding);  // Before a pipe is used up.
  client::Client client = to.connect();
  const TableDescription described = describe_table(client, table);
  const engine::Table columns(engine::TableId{}, define_table(described));
  const Input input(file);
  catch_interrupts();

  Progress progress;
  Checked checked;
  try {
    checked = check_rows([&] { return watched(input, progress, "checking"); }, columns, options);
  } catch (const std::runtime_error& error) {
    progress.say(error.what());
    progress.say("nothing was loaded");
    return interrupted ? not_committed : bad_input;
  }
  for (const std::string& note : checked.notes) progress.say("detected: " + note);
  if (checked.bad_rows != 0 && !options.skip_bad) {
    report_bad_rows(checked, progress);
    return not_committed;
  }
  return Loader(client, described, options.skip_bad, progress).run(input, columns, checked);
}

}  // namespace bohm::cli::load
