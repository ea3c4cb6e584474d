#include "engine/plugin/crash.h"

#include <unistd.h>

#include <array>
#include <atomic>
#include <charconv>
#include <csignal>
#include <memory>
#include <tuple>

namespace bohm::engine {
namespace {

constexpr std::array crash_signals{SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT, SIGTRAP};

std::array<struct sigaction, NSIG> earlier_actions;
std::atomic<bool> reporting = false;
thread_local std::atomic<const InPlugin*> running_plugin = nullptr;

// A handler needs one of its own when it is the stack that has overflowed.
class SignalStack {
 public:
  SignalStack() {
    stack_t present{};
    if (sigaltstack(nullptr, &present) != 0 || (present.ss_flags & SS_DISABLE) == 0) return;
    memory_ = std::make_unique_for_overwrite<char[]>(bytes);
    const stack_t stack{.ss_sp = memory_.get(), .ss_size = bytes};
    sigaltstack(&stack, nullptr);
  }
  SignalStack(const SignalStack&) = delete;
  SignalStack& operator=(const SignalStack&) = delete;
  ~SignalStack() {
    const stack_t none{.ss_flags = SS_DISABLE};
    if (memory_) sigaltstack(&none, nullptr);
  }

 private:
  static constexpr std::size_t bytes = 256U << 10U;
  std::unique_ptr<char[]> memory_;
};

void on_crash(int signal) {
  if (const InPlugin* const call = running_plugin) call->report();
  sigaction(signal, &earlier_actions.at(signal), nullptr);
  raise(signal);
}

// One line, built with no allocation and written at once.
class CrashLine {
 public:
  CrashLine& operator<<(std::string_view text) {
    size_ += text.copy(bytes_.data() + size_, bytes_.size() - size_);
    return *this;
  }
  CrashLine& operator<<(std::int64_t number) {
    std::array<char, 20> digits{};
    return *this << std::string_view(digits.data(),
                                     std::to_chars(digits.begin(), digits.end(), number).ptr);
  }
  ~CrashLine() { std::ignore = write(STDERR_FILENO, bytes_.data(), size_); }

 private:
  std::array<char, 2048> bytes_{};
  std::size_t size_ = 0;
};

}  // namespace

void report_plugin_crashes() {
  if (reporting.exchange(true)) return;
  struct sigaction action {};
  action.sa_handler = on_crash;
  action.sa_flags = SA_ONSTACK;
  for (const int signal : crash_signals) sigaction(signal, &action, &earlier_actions.at(signal));
}

InPlugin::InPlugin(std::string_view plugin, std::string_view procedure, std::int64_t ts)
    : plugin_(plugin), procedure_(procedure), ts_(ts) {
  if (!reporting.load(std::memory_order_relaxed)) return;
  thread_local const SignalStack stack;
  running_plugin.store(this, std::memory_order_release);
}

InPlugin::~InPlugin() { running_plugin.store(nullptr, std::memory_order_release); }

void InPlugin::report() const {
  CrashLine line;
  line << "fatal: the plugin " << plugin_ << " has crashed in a call of '" << procedure_ << "'";
  if (ts_ != 0) {
    line << " at ts " << ts_ << ". If it does so again as the log is replayed, `bohm restore "
         << "DIRECTORY NEW --until " << ts_ - 1 << "` makes a directory that ends before that call";
  }
  line << "\n";
}

}  // namespace bohm::engine
