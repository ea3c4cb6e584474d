#include "client/dialer.h"

#include <algorithm>
#include <string>
#include <thread>

#include "client/answers.h"

namespace bohm::client {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds first_pause{5};
constexpr milliseconds longest_pause{250};

std::vector<schema::Address> parse_list(std::string_view list) {
  std::vector<schema::Address> addresses;
  for (std::size_t begin = 0; begin <= list.size();) {
    const std::size_t end = std::min(list.find(',', begin), list.size());
    std::string_view item = list.substr(begin, end - begin);
    while (item.starts_with(' ')) item.remove_prefix(1);
    while (item.ends_with(' ')) item.remove_suffix(1);
    try {
      addresses.push_back(schema::Address::parse(item));
    } catch (const std::invalid_argument& error) {
      throw std::invalid_argument("bad server address '" + std::string(item) +
                                  "': " + error.what());
    }
    begin = end + 1;
  }
  return addresses;
}

}  // namespace

Dialer::Dialer(std::string_view addresses, milliseconds connect_timeout,
               milliseconds reconnect_timeout)
    : addresses_(parse_list(addresses)),
      connect_timeout_(connect_timeout),
      reconnect_timeout_(reconnect_timeout) {}

Socket Dialer::dial() { return try_each(connect_timeout_); }

Socket Dialer::redial() {
  const Clock::time_point start = Clock::now();
  const auto elapsed = [start] { return duration_cast<milliseconds>(Clock::now() - start); };
  const auto left = [&] { return reconnect_timeout_ - spent_ - elapsed(); };

  std::string failure = "no server stays to answer";
  while (left() > milliseconds(0) && !cancelled_) {
    const Clock::time_point resume = Clock::now() + std::min(pause_, left());
    while (Clock::now() < resume && !cancelled_) {
      std::this_thread::sleep_until(std::min(resume, Clock::now() + cancel_check_interval));
    }
    pause_ = std::clamp(2 * pause_, first_pause, longest_pause);
    try {
      // An address that is silent must leave time for the others.
      const milliseconds share = left() / std::ssize(addresses_);
      Socket socket = try_each(std::min(connect_timeout_, std::max(share, longest_pause)));
      spent_ += elapsed();
      return socket;
    } catch (const ConnectionError& error) {
      failure = error.what();
    }
  }
  if (cancelled_) throw ConnectionError("unreachable", "then the client was closed");
  throw ConnectionError("unreachable",
                        "after " + std::to_string(reconnect_timeout_.count()) + " ms, " + failure);
}

void Dialer::start_afresh() { spent_ = pause_ = milliseconds(0); }

Socket Dialer::try_each(milliseconds timeout) {
  std::string failures;
  for (std::size_t tried = 0; tried < addresses_.size() && !cancelled_; ++tried) {
    const schema::Address& address = addresses_[next_];
    next_ = (next_ + 1) % addresses_.size();
    try {
      return connect_to(address, timeout, cancelled_);
    } catch (const std::runtime_error& error) {
      failures += (failures.empty() ? "" : " or ") + address.to_string();
      failures += std::string(" (") + error.what() + ")";
    }
  }
  throw ConnectionError("unreachable", "cannot reach " + failures);
}

}  // namespace bohm::client
