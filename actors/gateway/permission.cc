#include "actors/gateway/permission.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/outcome.h"
#include "engine/base/text.h"

namespace bohm::actors {
namespace {

constexpr const char* peer_name = "another server";  // No topology can give a token this name.

[[noreturn]] void forbid(const config::Token& token, std::string_view what, std::string_view why) {
  throw engine::CallError(engine::Code::not_permitted,
                          fmt::format("the token '{}' may not {}: {}", token.name, what, why));
}

void check_role(const config::Token& token, config::Role needed, std::string_view what) {
  if (token.procedures) forbid(token, what, "it may only call the procedures that it names");
  if (token.role >= needed) return;
  forbid(token, what,
         fmt::format("that takes the role '{}', and it has '{}'", name(needed), name(token.role)));
}

}  // namespace

config::Token peer_token(std::string_view secret) {
  return {peer_name, config::Role::read, std::vector<std::string>(),
          config::Token::digest_of(secret)};
}

bool is_peer(const config::Token& token) { return token.name == peer_name; }

void check_name(const config::Token& token, std::string_view procedure) {
  if (token.procedures &&
      !std::binary_search(token.procedures->begin(), token.procedures->end(), procedure)) {
    forbid(token, "call " + engine::quote(procedure), "that is not among its 'procedures'");
  }
}

void check_effect(const config::Token& token, const engine::Signature& procedure) {
  if (token.role == config::Role::read && !procedure.read_only && procedure.name != "get") {
    check_role(token, config::Role::call, "call " + engine::quote(procedure.name));
  }
}

void check_request(const config::Token& token, schema::Request::Which request) {
  if (is_peer(token) && request == schema::Request::BACKUP) return;
  switch (request) {
    case schema::Request::NONE:
    case schema::Request::AUTHENTICATE:
    case schema::Request::CALLS:
    case schema::Request::DESCRIBE:
      return;
    case schema::Request::STATUS:
      return check_role(token, config::Role::read, "see the status");
    case schema::Request::DUMP:
      return check_role(token, config::Role::read, "dump a table");
    default:
      return check_role(token, config::Role::admin, "administer the server");
  }
}

}  // namespace bohm::actors
