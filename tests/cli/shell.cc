#include "tests/cli/shell.h"

#include <doctest/doctest.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <filesystem>
#include <utility>

namespace bohm::test {

Process::Process(const std::string& command) : err_(::memfd_create("stderr", MFD_CLOEXEC)) {
  // The input is a socket, since writing to one that is closed need not raise SIGPIPE.
  std::array<int, 2> in{};
  std::array<int, 2> out{};
  REQUIRE(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, in.data()) == 0);
  REQUIRE(::pipe2(out.data(), O_CLOEXEC) == 0);
  const kj::AutoCloseFd its_in(in[0]);
  const kj::AutoCloseFd its_out(out[1]);
  in_ = kj::AutoCloseFd(in[1]);
  out_ = kj::AutoCloseFd(out[0]);

  pid_ = ::fork();
  if (pid_ == 0) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);  // A test that crashes leaves no server behind.
    ::dup2(its_in, STDIN_FILENO);
    ::dup2(its_out, STDOUT_FILENO);
    ::dup2(err_, STDERR_FILENO);
    ::execlp("bash", "bash", "--norc", "-o", "pipefail", "-c", command.c_str(), nullptr);
    ::_exit(127);
  }
  REQUIRE(pid_ > 0);
}

Process::~Process() {
  if (pid_ <= 0) return;
  signal(SIGKILL);
  ::waitpid(pid_, nullptr, 0);
}

void Process::write(std::string_view input) {
  REQUIRE(::send(in_, input.data(), input.size(), MSG_NOSIGNAL) == std::ssize(input));
}

std::string Process::read_line() {
  while (unread_.find('\n') == std::string::npos) {
    if (!read_more()) return std::exchange(unread_, "");
  }
  std::string line = unread_.substr(0, unread_.find('\n'));
  unread_.erase(0, line.size() + 1);
  return line;
}

void Process::signal(int number) const {
  if (pid_ > 0) ::kill(pid_, number);
}

Result Process::finish() {
  in_ = nullptr;
  while (read_more()) continue;
  int status = 0;
  ::waitpid(std::exchange(pid_, 0), &status, 0);
  ::lseek(err_, 0, SEEK_SET);
  return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), unread_,
          kj::FdInputStream(err_.get()).readAllText().cStr()};
}

bool Process::read_more() {
  std::array<char, 4096> bytes{};
  const ssize_t count = ::read(out_, bytes.data(), bytes.size());
  if (count > 0) unread_.append(bytes.data(), count);
  return count > 0;
}

Shell::Shell() : directory_(std::filesystem::temp_directory_path() / "bohm-test-XXXXXX") {
  REQUIRE(::mkdtemp(directory_.data()) != nullptr);
}

Shell::~Shell() { std::filesystem::remove_all(directory_); }

void Shell::save(const std::string& file, std::string_view content) const {
  Process writer = start("cat > " + file);
  writer.write(content);
  REQUIRE(writer.finish().code == 0);
}

std::string Shell::script(const std::string& command) const {
  return "cd '" + directory_ + "' || exit\nunset BOHM_TOKEN BOHM_TLS_CA\n" +
         "export BOHM_SERVER=" + address +
         " SOURCE='" BOHM_SOURCE_DIR "' PATH='" BOHM_PROGRAM_DIR "':$PATH\n" + command;
}

Process Shell::start(const std::string& command) const { return Process(script(command)); }

Result Shell::run(const std::string& command) const { return start(command).finish(); }

std::string Shell::output(const std::string& command) const {
  Result result = run(command);
  CHECK_MESSAGE(result.code == 0, command, "\n", result.out, result.err);
  if (result.out.ends_with('\n')) result.out.pop_back();
  return result.out;
}

void Shell::expect_error(const std::string& command, int code, std::string_view cause) const {
  CAPTURE(command);
  const Result result = run(command);
  CHECK(result.code == code);
  CHECK(result.out.empty());
  CHECK_CONTAINS(result.err, cause);
}

std::string Shell::result_of(const std::string& words) const {
  constexpr std::string_view label = R"("result":)";
  const std::string outcome = output("bohm call " + words);
  const std::size_t at = outcome.find(label);
  if (at == std::string::npos) return "";
  return outcome.substr(at + label.size(), outcome.size() - at - label.size() - 1);
}

std::string Shell::ts_of(const std::string& words) const {
  return output("bohm call " + words + " | cut -d , -f 2 | cut -d : -f 2");
}

std::string Shell::expect_outcome(const std::string& words, const std::string& status,
                                  const std::string& code) const {
  CAPTURE(words);
  const Result result = run("bohm call " + words);
  CHECK_MESSAGE(result.code == 1, result.err);
  CHECK_CONTAINS(result.out, R"({"status":")" + status + '"');
  CHECK_CONTAINS(result.out, R"("code":")" + code + '"');
  return result.out;
}

Served::Served(const std::string& folder, const std::string& settings)
    : server_(start_server(folder, settings)) {
  const std::string ready = server_.read_line();
  if (!ready.starts_with("ready 127.0.0.1:")) FAIL(ready, stop(SIGKILL).err);
  address = ready.substr(ready.find(' ') + 1);
}

// A sanitizer's finding in the server shows as its exit code.
Served::~Served() {
  if (stopped_) return;
  const Result result = stop(SIGTERM);
  CHECK_MESSAGE(result.code == 0, result.err);
}

Result Served::stop(int signal) {
  stopped_ = true;
  server_.signal(signal);
  return server_.finish();
}

Process Served::start_server(const std::string& folder, const std::string& settings) const {
  output("cp \"$SOURCE\"/" + folder + "/app.{yaml,lua} .");
  save("topology.yaml", "listen: 127.0.0.1:0\napplication: app.yaml\n" + settings);
  return start("exec bohm serve topology.yaml");
}

}  // namespace bohm::test
