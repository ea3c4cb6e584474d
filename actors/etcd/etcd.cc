#include "actors/etcd/etcd.h"

#include <fmt/core.h>

#include "actors/etcd/members.h"
#include "actors/etcd/messages.h"
#include "actors/etcd/watch.h"
#include "engine/base/text.h"

namespace bohm::etcd {
namespace {

using Code = Status::Code;

constexpr std::size_t max_cause_bytes = 200;

bool says(const Status& status, std::string_view words) {
  return status.message.find(words) != std::string::npos;
}

// What to tell an operator, if any other member would refuse the request too.
std::optional<std::string> describe_refusal(const Status& status, std::size_t request_bytes) {
  if (says(status, "database space exceeded")) {
    return "etcd is full: raise its --quota-backend-bytes, or run `etcdctl compact` and `etcdctl "
           "defrag --cluster`; then run `etcdctl alarm disarm`. Never remove a cluster's keys";
  }
  if (says(status, "request is too large") || says(status, "larger than max")) {
    return fmt::format("a request of {} bytes is too large for etcd: raise its --max-request-bytes",
                       request_bytes);
  }
  if (says(status, "too many operations")) {
    return "a transaction has too many operations for etcd: raise its --max-txn-ops";
  }
  if (says(status, "lease not found")) return "the lease in etcd has expired";
  if (status.code == Code::invalid_argument || status.code == Code::out_of_range ||
      status.code == Code::permission_denied) {
    return "etcd refuses the request: " + engine::clip(status.message, max_cause_bytes);
  }
  return std::nullopt;
}

std::string describe_failure(const Status& status, const std::string& member) {
  if (says(status, "no leader")) {
    return fmt::format(
        "etcd has no quorum: {} knows of no leader; most of its members must be up and in touch",
        member);
  }
  if (status.code == Code::deadline_exceeded || status.code == Code::cancelled ||
      says(status, "timed out") || says(status, "deadline exceeded")) {
    return fmt::format(
        "etcd at {} did not finish a request in time: it has no quorum, or is overloaded", member);
  }
  return fmt::format("etcd at {} failed: {}", member,
                     engine::clip(status.message, max_cause_bytes));
}

}  // namespace

Range Range::under(const std::string& prefix) {
  // To etcd, a lone zero byte is the first key as a beginning, and no bound as an end.
  const std::string open(1, '\0');
  std::string end = prefix.substr(0, prefix.find_last_not_of('\xff') + 1);
  if (!end.empty()) end.back() = static_cast<char>(end.back() + 1);
  return {prefix.empty() ? open : prefix, end.empty() ? open : end};
}

struct Client::Parts {
  explicit Parts(const config::Cluster& cluster) : members(cluster) {}

  // The one answer. It is empty if etcd's complaint has the words `harmless`.
  std::string call(std::string_view method, std::string_view request, Timeout timeout,
                   std::optional<std::string_view> harmless = std::nullopt) {
    const Clock::time_point deadline = Clock::now() + timeout;
    Members::Loan loan = members.borrow(deadline);
    Connection& connection = *loan.connection;
    std::optional<std::string> answer;
    try {
      connection.start(method, request, deadline);
      while (!connection.has_ended()) {
        if (!connection.advance_until(deadline)) {
          throw Broken(fmt::format("nothing came within {} ms", timeout.count()));
        }
      }
      if (connection.status().code == Code::ok) {
        answer = connection.take_answer();
        if (!answer) throw Broken("it ended the call with no answer");
      }
    } catch (const Broken& broken) {
      if (connection.has_overflowed()) {
        throw Error(fmt::format("an answer from etcd is over {} MiB", max_response_bytes >> 20U));
      }
      members.pass_over(loan);
      throw Error(fmt::format("etcd at {} does not answer: {}", members.name(loan), broken.what()));
    }

    const Status& status = connection.status();
    if (answer || (harmless && says(status, *harmless))) {
      members.give_back(std::move(loan));
      return std::move(answer).value_or("");
    }
    if (const auto refusal = describe_refusal(status, request.size())) {
      members.give_back(std::move(loan));
      throw Error(*refusal);
    }
    members.pass_over(loan);
    throw Error(describe_failure(status, members.name(loan)));
  }

  Members members;
  Watch watch{members};
};

Client::Client(const config::Cluster& cluster) : parts_(std::make_unique<Parts>(cluster)) {}

Client::~Client() = default;

Result Client::run(const Transaction& transaction, Timeout timeout) {
  return read_txn_answer(parts_->call("/etcdserverpb.KV/Txn", txn_request(transaction), timeout),
                         transaction);
}

Lease Client::grant(std::chrono::seconds length, Timeout timeout) {
  const LeaseAnswer answer = read_lease_answer(
      parts_->call("/etcdserverpb.Lease/LeaseGrant", grant_request(length), timeout));
  if (answer.lease == 0) throw Error("etcd granted no lease");  // Keys with none live for ever.
  return answer.lease;
}

// The method is a stream each way, of which we use one message.
bool Client::renew(Lease lease, Timeout timeout) {
  const LeaseAnswer answer = read_lease_answer(
      parts_->call("/etcdserverpb.Lease/LeaseKeepAlive", lease_request(lease), timeout));
  return answer.length.count() > 0;
}

void Client::revoke(Lease lease, Timeout timeout) {
  parts_->call("/etcdserverpb.Lease/LeaseRevoke", lease_request(lease), timeout, "lease not found");
}

void Client::compact(Revision revision, Timeout timeout) {
  parts_->call("/etcdserverpb.KV/Compact", compaction_request(revision), timeout,
               "has been compacted");
}

void Client::await_change(const Range& range, Revision revision, Timeout timeout) {
  parts_->watch.await(range, revision, Clock::now() + timeout);
}

}  // namespace bohm::etcd
