#include "cli/shell/history.h"

#include <fcntl.h>
#include <kj/io.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>

namespace bohm::cli {
namespace {

// The file, private and locked against other shells. Null if it cannot be so.
kj::AutoCloseFd lock_history(const std::string& path) {
  constexpr mode_t owner_only = S_IRUSR | S_IWUSR;
  kj::AutoCloseFd file(::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, owner_only));
  struct stat about {};
  const bool usable = file.get() >= 0 && ::fstat(file, &about) == 0 && S_ISREG(about.st_mode) &&
                      about.st_uid == ::geteuid() && ::fchmod(file, owner_only) == 0 &&
                      ::flock(file, LOCK_EX) == 0;
  if (!usable) return nullptr;
  return file;
}

template <class Argument>
void tell_history(History* lines, int operation, Argument argument) {
  HistEvent event{};
  ::history(lines, &event, operation, argument);
}

}  // namespace

LineHistory::LineHistory() : lines_(make_lines()) {
  if (const char* const home = std::getenv("HOME"); home != nullptr && *home != '\0') {
    path_ = std::string(home) + "/.bohm_history";
  }
  if (const auto file = lock_history(path_); file.get() >= 0) {
    tell_history(get(), H_LOAD, path_.c_str());
  }
}

void LineHistory::add(const std::string& line) {
  if (line.empty() || line.starts_with(' ')) return;
  tell_history(get(), H_ENTER, line.c_str());

  // The file is read again, for it may have gained the lines of another shell.
  const auto file = lock_history(path_);
  if (file.get() < 0) return;
  const Lines saved = make_lines();
  tell_history(saved.get(), H_LOAD, path_.c_str());
  tell_history(saved.get(), H_ENTER, line.c_str());
  tell_history(saved.get(), H_SAVE, path_.c_str());
}

LineHistory::Lines LineHistory::make_lines() {
  Lines lines(history_init(), history_end);
  if (!lines) throw std::bad_alloc();
  tell_history(lines.get(), H_SETSIZE, max_history_lines);
  tell_history(lines.get(), H_SETUNIQUE, 1);
  return lines;
}

}  // namespace bohm::cli
