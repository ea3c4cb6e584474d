// `bohm apply`: replaces the application of a running server.
#include <fmt/core.h>

#include <vector>

#include "cli/commands.h"
#include "cli/output.h"
#include "config/application.h"

namespace bohm::cli {
namespace {

// Says what an error means for someone at the command line.
client::Applied apply_files(client::Client& client, std::span<const client::File> files,
                            const client::ApplyOptions& options) {
  try {
    return client.apply(files, options);
  } catch (const client::ConnectionError& error) {
    if (options.dry_run || client::means_no_server(error.code())) throw;
    throw client::ConnectionError(
        error.code(),
        fmt::format("{}\nThe change was made whole or not at all. Applying it again is safe.",
                    error.what()));
  } catch (const client::Error& error) {
    const char* const hint =
        error.code() == "would_lose_data" ? " To lose that data, add --allow-drop." : "";
    throw client::Error(error.code(),
                        fmt::format("{}\nNothing has changed.{}", error.what(), hint));
  }
}

}  // namespace

int apply(const Destination& to, const std::string& application_file,
          const client::ApplyOptions& options) {
  std::vector<client::File> files;
  for (config::SentFile& file : config::gather_application(application_file)) {
    files.push_back({std::move(file.name), std::move(file.text)});
  }
  client::Client client = to.connect();
  const client::Applied applied = apply_files(client, files, options);

  std::string text;
  for (const std::string& change : applied.changes) text += escape_controls(change) + '\n';
  if (applied.changes.empty()) {
    text += "nothing to change\n";
  } else if (options.dry_run) {
    text += "dry run: nothing has changed\n";
  } else {
    text += fmt::format("applied after ts {}\n", applied.ts);
  }
  print(text);
  return all_done;
}

}  // namespace bohm::cli
