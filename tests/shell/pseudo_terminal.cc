#include "tests/shell/pseudo_terminal.h"

#include <doctest/doctest.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <array>
#include <cstdlib>

namespace bohm::test {
namespace {

std::string unlock_device(int keyboard) {
  const winsize size{.ws_row = 50, .ws_col = 200};
  REQUIRE(::unlockpt(keyboard) == 0);
  REQUIRE(::ioctl(keyboard, TIOCSWINSZ, &size) == 0);
  return ::ptsname(keyboard);
}

}  // namespace

PseudoTerminal::PseudoTerminal(const Shell& shell, const std::string& command)
    : keyboard_(::posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC)),
      device_(unlock_device(keyboard_)),
      held_open_(::open(device_.c_str(), O_RDWR | O_NOCTTY | O_CLOEXEC)),
      process_(
          shell.start("HOME=$PWD TERM=xterm LC_ALL=C exec env --default-signal setsid --ctty " +
                      command + " <>" + device_ + " >&0 2>&0")) {}

void PseudoTerminal::type(std::string_view keys) {
  REQUIRE(::write(keyboard_, keys.data(), keys.size()) == std::ssize(keys));
}

std::string PseudoTerminal::await(std::string_view text) {
  while (unread_.find(text) == std::string::npos) {
    pollfd screen{keyboard_, POLLIN};
    REQUIRE_MESSAGE(::poll(&screen, 1, 30'000) == 1, "no '", std::string(text), "' in: ", unread_);
    std::array<char, 4096> bytes{};
    const ssize_t count = ::read(keyboard_, bytes.data(), bytes.size());
    REQUIRE(count > 0);
    unread_.append(bytes.data(), count);
    std::erase(unread_, '\r');
  }
  std::string shown = unread_.substr(0, unread_.find(text) + text.size());
  unread_.erase(0, shown.size());
  return shown;
}

std::string PseudoTerminal::enter(const std::string& keys) {
  constexpr std::string_view prompt = "bohm> ";
  type(keys + '\r');
  await("\n");
  const std::string shown = await(prompt);
  return shown.substr(0, shown.size() - prompt.size());
}

}  // namespace bohm::test
