#include "config/allowed_plugin.h"

#include <system_error>

#include "config/file_error.h"
#include "config/limits.h"
#include "engine/base/text.h"

namespace bohm::config {
namespace {

namespace fs = std::filesystem;

bool is_below(const fs::path& folder, const fs::path& file) {
  const fs::path way = file.lexically_relative(folder);
  return !way.empty() && *way.begin() != "..";
}

// The name is checked before the disk is asked, and again once its links are followed.
std::optional<fs::path> find_below(const fs::path& folder, const fs::path& name) {
  const fs::path wanted = (folder / name).lexically_normal();
  if (!is_below(folder.lexically_normal(), wanted)) return std::nullopt;
  std::error_code error;
  const fs::path real_folder = fs::canonical(folder, error);
  if (error) return std::nullopt;
  fs::path file =
      fs::canonical(real_folder / wanted.lexically_relative(folder.lexically_normal()), error);
  if (error || !is_below(real_folder, file)) return std::nullopt;
  return file;
}

// The path is the operator's own spelling, never the client's: they may differ in where links lead.
std::optional<fs::path> find_named(const fs::path& application, const fs::path& name) {
  std::error_code error;
  if (!fs::is_regular_file(application, error)) return std::nullopt;  // A pipe cannot be reread.
  const fs::path folder = application.parent_path();
  try {
    const YamlFile yaml(application);
    for (const Setting& item : Setting(yaml).require("procedures").items(max_procedure_files)) {
      fs::path file = folder / item.text();
      if (file.lexically_normal() == (folder / name).lexically_normal()) return file;
    }
  } catch (const FileError&) {
    return std::nullopt;  // It names none, and its text is not for the client to see.
  }
  return std::nullopt;
}

}  // namespace

fs::path allowed_plugin(const Setting& item, const fs::path& started_with) {
  const std::string& name = item.file_name();
  if (started_with.empty()) {
    item.fail("a server that was started with no application file loads no plugin, so not " +
              engine::quote(name));
  }
  const fs::path application = fs::absolute(started_with);
  std::optional<fs::path> file = find_below(application.parent_path(), name);
  if (!file) file = find_named(application, name);
  if (std::error_code error; !file || !fs::is_regular_file(*file, error)) {
    item.fail(
        "the server has no plugin " + engine::quote(name) +
        "; plugins are not sent, so copy it into the folder of the server's application file");
  }
  return *std::move(file);
}

}  // namespace bohm::config
