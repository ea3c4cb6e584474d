#include "client/dialer.h"

#include <algorithm>
#include <string>
#include <thread>

#include "client/answers.h"
#include "client/request.h"

namespace bohm::client {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds first_pause{5};
constexpr milliseconds longest_pause{250};
constexpr int checks_in_a_silence = 20;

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
               milliseconds reconnect_timeout, milliseconds silence_timeout,
               const std::string& token, const std::optional<Tls>& tls)
    : addresses_(parse_list(addresses)),
      connect_timeout_(connect_timeout),
      reconnect_timeout_(reconnect_timeout),
      silence_timeout_(silence_timeout),
      greeting_(token.empty() ? "" : greeting_frame(token)),
      tls_(tls ? make_tls_context(tls->ca_file) : nullptr) {}

Socket Dialer::dial() { return try_each(connect_timeout_); }

Socket Dialer::redial() {
  const Clock::time_point start = Clock::now();
  const auto elapsed = [start] { return duration_cast<milliseconds>(Clock::now() - start); };
  const auto left = [&] { return reconnect_timeout_ - spent_ - elapsed(); };

  std::string failure = "no server stays to answer";
  while (left() > milliseconds(0) && !cancelled_) {
    pause(left());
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

void Dialer::redirect(std::string_view leader) {
  try {
    leader_ = schema::Address::parse(leader);
    leader_goes_first_ = true;
  } catch (const std::invalid_argument&) {
    // Another server may know better.
  }
}

void Dialer::start_afresh() {
  spent_ = pause_ = milliseconds(0);
  has_hurried_ = false;
}

milliseconds Dialer::silence_check_interval() const {
  if (silence_timeout_.count() <= 0 || (addresses_.size() == 1 && !leader_)) return {};
  return std::clamp(silence_timeout_ / checks_in_a_silence, milliseconds(1), milliseconds(1000));
}

void Dialer::pause(milliseconds at_most) {
  // Only once, since two servers may each name the other.
  if (leader_goes_first_ && !std::exchange(has_hurried_, true)) return;
  const Clock::time_point resume = Clock::now() + std::min(pause_, at_most);
  while (Clock::now() < resume && !cancelled_) {
    std::this_thread::sleep_until(std::min(resume, Clock::now() + cancel_check_interval));
  }
  pause_ = std::clamp(2 * pause_, first_pause, longest_pause);
}

std::vector<schema::Address> Dialer::next_round() {
  std::vector<schema::Address> round;
  const auto add = [&](const schema::Address& address) {
    if (std::ranges::count(round, address.to_string(), &schema::Address::to_string) == 0) {
      round.push_back(address);
    }
  };
  if (leader_ && std::exchange(leader_goes_first_, false)) add(*leader_);
  for (const bool was_last : {false, true}) {
    for (std::size_t step = 0; step < addresses_.size(); ++step) {
      const schema::Address& address = addresses_[(next_ + step) % addresses_.size()];
      if ((address.to_string() == last_answered_) == was_last) add(address);
    }
  }
  if (leader_) add(*leader_);
  return round;
}

Socket Dialer::try_each(milliseconds timeout) {
  const bool redirected = leader_goes_first_;
  std::string failures;
  for (const schema::Address& address : next_round()) {
    if (cancelled_) break;
    try {
      Socket socket = connect_to(address, tls_.get(), timeout, cancelled_);
      socket.send_all(greeting_);
      socket.limit_blocking(silence_check_interval());
      last_answered_ = socket.address;

      // A redirection leaves the round where it is, so that each address gets its turn.
      const auto listed =
          std::ranges::find(addresses_, socket.address, &schema::Address::to_string);
      if (listed != addresses_.end() && !(redirected && failures.empty())) {
        next_ = static_cast<std::size_t>(listed - addresses_.begin()) + 1;
      }
      return socket;
    } catch (const std::runtime_error& error) {
      failures += (failures.empty() ? "" : " or ") + address.to_string();
      failures += std::string(" (") + error.what() + ")";
    }
  }
  throw ConnectionError("unreachable", "cannot reach " + failures);
}

}  // namespace bohm::client
