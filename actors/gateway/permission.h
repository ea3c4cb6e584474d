// What a token may do. Every request and every call passes here before it has any effect.
#pragma once

#include <string_view>

#include "config/security.h"
#include "engine/procedure/procedure.h"
#include "schema/wire.capnp.h"

namespace bohm::actors {

// Whether it may call anything at all, and so needs neither check of a call.
[[nodiscard]] inline bool may_call_all(const config::Token& token) {
  return token.role != config::Role::read && !token.procedures;
}

// Of a cluster's other servers, which may fetch a backup and do nothing else.
[[nodiscard]] config::Token peer_token(std::string_view secret);
[[nodiscard]] bool is_peer(const config::Token& token);

// Each throws CallError if the token may not.
void check_name(const config::Token& token, std::string_view procedure);
void check_effect(const config::Token& token, const engine::Signature& procedure);
void check_request(const config::Token& token, schema::Request::Which request);

}  // namespace bohm::actors
