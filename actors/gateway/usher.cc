#include "actors/gateway/usher.h"

#include "actors/gateway/permission.h"

namespace bohm::actors {
namespace {

// Whether it is about this one server, or at least says nothing of the data.
bool is_local(const Connection& connection) {
  const schema::Request::Reader request = connection.request->root();
  return request.isStatus() || request.isScale() || request.isCheckpoint() ||
         (request.isBackup() && is_peer(*connection.token));
}

}  // namespace

bool Usher::lets_pass(const ConnectionPtr& connection) {
  Request& request = *connection->request;
  request.in_cluster = true;

  // In this order: the log changes the application until the server leads, and then never.
  const bool leads = standing_.leads();
  if (!has_led_) intake_.follow_application();
  has_led_ = has_led_ || leads;

  if (!is_stopping_ && is_local(*connection)) return true;
  const bool answered = connection->unanswered_calls == 0;
  if (leads && !is_stopping_) {
    const bool is_sequenced = request.has_calls() && !request.reads_next;
    const bool takes_any_state = request.root().getStale() && !request.root().isApply();
    if (is_sequenced || takes_any_state || request.is_confirmed) return true;
    if (answered) {
      request.is_confirmed = true;
      standing_.confirm(errands_.await(connection, [](Connection&) {}));
    }
    return false;
  }
  if (!is_stopping_ && is_for_follower(*connection)) {
    request.is_for_follower = true;
    request.reads_next = request.has_calls();
    return true;
  }
  if (answered) send_away(*connection);
  return false;
}

bool Usher::is_for_follower(const Connection& connection) {
  const Request& request = *connection.request;
  if (!request.root().getStale() || request.root().isApply()) return false;
  if (!request.has_calls() || request.reads_next || request.at()) return true;
  const auto id = reader_.find(request.call_ahead(0), intake_.procedures(), *connection.token);
  return id && (id == engine::get_procedure || intake_.procedures()[*id].signature.read_only);
}

void Usher::send_away(Connection& connection) { connection.end_with(standing_.referral()); }

}  // namespace bohm::actors
