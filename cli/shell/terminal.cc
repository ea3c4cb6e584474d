#include "cli/shell/terminal.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <future>
#include <system_error>

namespace bohm::cli {
namespace {

// Signals are read beside the keys. A handler would miss a Ctrl-C that came between two reads.
kj::AutoCloseFd catch_signals() {
  sigset_t signals{};
  sigemptyset(&signals);
  for (const int signal : {SIGINT, SIGWINCH, SIGCONT}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  kj::AutoCloseFd fd(::signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC));
  if (fd.get() < 0) throw std::system_error(errno, std::generic_category(), "cannot take signals");
  return fd;
}

// They start on a line of their own, and none is split at the edge of the screen.
std::string fill_lines(const std::vector<std::string>& names) {
  winsize screen{};
  const bool is_known = ::ioctl(STDOUT_FILENO, TIOCGWINSZ, &screen) == 0 && screen.ws_col != 0;
  const std::size_t width = is_known ? screen.ws_col : 80;
  std::string text;
  std::size_t used = width;
  for (const std::string& name : names) {
    const bool fits = used + 2 + name.size() < width;
    text.append(fits ? "  " : "\n").append(name);
    used = (fits ? used + 2 : 0) + name.size();
  }
  return text;
}

}  // namespace

Terminal::Terminal(Completer completer)
    : completer_(std::move(completer)),
      signals_(catch_signals()),
      editor_(el_init("bohm", stdin, stdout, stderr), el_end) {
  EditLine* const editor = editor_.get();
  if (editor == nullptr) throw std::runtime_error("cannot set up the terminal");
  el_set(editor, EL_CLIENTDATA, this);
  el_set(editor, EL_EDITOR, "emacs");
  el_set(editor, EL_SIGNAL, 1);  // A signal that ends the shell leaves the terminal as it was.
  el_set(editor, EL_HIST, ::history, history_.get());

  const auto prompt = [](EditLine*) { return "bohm> "; };
  const auto read = [](EditLine* from, wchar_t* to) { return of(from).read_character(*to); };
  const auto tab = [](EditLine* from, wint_t) { return of(from).complete(); };
  el_set(editor, EL_PROMPT, +prompt);
  el_set(editor, EL_GETCFN, +read);
  el_wset(editor, EL_ADDFN, L"complete", L"Complete a name", +tab);  // The narrow form leaks.

  for (const auto& [key, function] : {std::pair{"^I", "complete"},
                                      {"^R", "em-inc-search-prev"},
                                      {"^W", "ed-delete-prev-word"},
                                      {"\\e[3~", "ed-delete-next-char"}}) {
    el_set(editor, EL_BIND, key, function, nullptr);
  }
  el_source(editor, nullptr);  // The user's ~/.editrc.
}

std::optional<std::string> Terminal::read_line() {
  cancelled_ = false;
  el_set(editor_.get(), EL_PREP_TERM, 1);  // Before the prompt, or quick keys would echo twice.
  int count = 0;
  const char* const typed = el_gets(editor_.get(), &count);
  if (cancelled_ || typed == nullptr) {
    std::fputs(cancelled_ ? "^C\n" : "\n", stdout);
    return cancelled_ ? std::optional<std::string>("") : std::nullopt;
  }
  std::string line = typed;
  line.erase(line.find_last_not_of("\r\n") + 1);
  history_.add(line);
  return line;
}

void Terminal::run(const std::function<void()>& work, const std::function<void()>& interrupt) {
  std::future<void> done = std::async(std::launch::async, work);
  while (done.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready) {
    const int signal = take_signal();
    if (signal == SIGINT) interrupt();
    if (signal == SIGWINCH) el_resize(editor_.get());
  }
  done.get();
}

Terminal& Terminal::of(EditLine* editor) {
  void* terminal = nullptr;
  el_get(editor, EL_CLIENTDATA, &terminal);
  return *static_cast<Terminal*>(terminal);
}

int Terminal::read_character(wchar_t& character) {
  std::mbstate_t state{};
  while (!cancelled_) {
    std::array<pollfd, 2> sources{{{signals_, POLLIN}, {STDIN_FILENO, POLLIN}}};
    if (::poll(sources.data(), sources.size(), -1) < 0) continue;
    if (const int signal = take_signal(); signal == SIGINT) {
      cancelled_ = true;
    } else if (signal == SIGWINCH) {
      el_resize(editor_.get());
    } else if (signal == SIGCONT) {  // Another program has had the terminal.
      el_set(editor_.get(), EL_PREP_TERM, 0);
      el_set(editor_.get(), EL_PREP_TERM, 1);
      el_set(editor_.get(), EL_REFRESH);
    } else if (sources[1].revents != 0) {
      char byte = 0;
      if (::read(STDIN_FILENO, &byte, 1) != 1) return 0;
      const std::size_t taken = std::mbrtowc(&character, &byte, 1, &state);
      if (taken <= 1) return 1;
      if (taken == static_cast<std::size_t>(-1)) state = {};  // It is not UTF-8, and is dropped.
    }
  }
  return -1;
}

unsigned char Terminal::complete() {
  const LineInfo* const line = el_line(editor_.get());
  const std::string before(line->buffer, line->cursor);
  const std::size_t start = before.find_last_of(" \t") + 1;
  const std::string typed = before.substr(start);
  std::vector<std::string> names = completer_(before.substr(0, start));
  std::erase_if(names, [&](const std::string& name) { return !name.starts_with(typed); });
  if (names.empty()) return CC_ERROR;

  std::string common = names.front();
  common.erase(std::ranges::mismatch(common, names.back()).in1, common.end());
  if (names.size() == 1) common += ' ';
  if (common.size() > typed.size()) {
    el_insertstr(editor_.get(), &common[typed.size()]);
    return CC_REFRESH;
  }
  std::puts(fill_lines(names).c_str());
  return CC_REDISPLAY;
}

int Terminal::take_signal() {
  signalfd_siginfo signal{};
  return ::read(signals_, &signal, sizeof signal) > 0 ? static_cast<int>(signal.ssi_signo) : 0;
}

}  // namespace bohm::cli
