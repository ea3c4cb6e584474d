// Runs the real program, as a user would type it.
#pragma once

#include <kj/io.h>
#include <sys/types.h>

#include <string>
#include <string_view>

namespace bohm::test {

struct Result {
  int code = 0;  // As a shell gives it: 128 and the number, for a signal.
  std::string out;
  std::string err;
};

// A bash command line that is running. It is killed if it has not finished by the end.
class Process {
 public:
  explicit Process(const std::string& command);
  ~Process();

  void write(std::string_view input);

  // Waits for one line of its output. Empty at the end of that.
  [[nodiscard]] std::string read_line();

  void signal(int number) const;
  [[nodiscard]] pid_t pid() const { return pid_; }

  // Ends its input, and waits for the rest of its output and its exit.
  Result finish();

 private:
  [[nodiscard]] bool read_more();

  pid_t pid_ = 0;
  kj::AutoCloseFd in_;
  kj::AutoCloseFd out_;
  kj::AutoCloseFd err_;
  std::string unread_;
};

// A scratch directory in which `bohm` is on the path and $SOURCE is the source tree. BOHM_SERVER is
// no address, so that nothing reaches a server other than a test's own.
class Shell {
 public:
  Shell();
  ~Shell();

  [[nodiscard]] std::string path(const std::string& file) const { return directory_ + '/' + file; }
  void save(const std::string& file, std::string_view content) const;
  [[nodiscard]] Process start(const std::string& command) const;
  [[nodiscard]] Result run(const std::string& command) const;

  // The output of a command that must succeed, less its last line end.
  std::string output(const std::string& command) const;

  // Checks that `command` exits with `code`, prints nothing, and complains of `cause`.
  void expect_error(const std::string& command, int code, std::string_view cause) const;

  // The result of a call that must commit, as JSON.
  [[nodiscard]] std::string result_of(const std::string& words) const;

  // The ts of a call that must commit.
  [[nodiscard]] std::string ts_of(const std::string& words) const;

  // Checks that the call exits with 1, with this status and code. Returns its line.
  std::string expect_outcome(const std::string& words, const std::string& status,
                             const std::string& code) const;

 protected:
  // What a Process must run for `command` to be in this shell.
  [[nodiscard]] std::string script(const std::string& command) const;

  std::string address = "none";

 private:
  std::string directory_;
};

// A Shell whose BOHM_SERVER runs a copy of an app.yaml and its app.lua, on any free port.
class Served : public Shell {
 public:
  // `folder` has them, in the source tree. `settings` are more lines for topology.yaml.
  explicit Served(const std::string& folder = "tests/client", const std::string& settings = "");
  ~Served();

  // Returns how the server ended.
  Result stop(int signal);

 private:
  [[nodiscard]] Process start_server(const std::string& folder, const std::string& settings) const;

  Process server_;
  bool stopped_ = false;
};

}  // namespace bohm::test

#define CHECK_CONTAINS(text, part) \
  CHECK_MESSAGE(std::string_view(text).find(part) != std::string_view::npos, std::string(text))
