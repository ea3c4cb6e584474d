// Decides from a request's head alone whether it may come in, and as whom.
#pragma once

#include <kj/compat/http.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "actors/http/reply.h"
#include "config/topology.h"

namespace bohm::actors::http {

enum class Route { call, metrics, health };

struct Pass {
  Route route = Route::call;
  const config::Token* token = nullptr;  // It lasts as long as the Guard.
  std::optional<std::string_view> idempotency_key;
  bool has_body = false;
  bool awaits_continue = false;
  bool is_last = false;  // Of its connection.
};

[[nodiscard]] Reply body_too_large();

class Guard {
 public:
  explicit Guard(const config::Topology& topology);

  // What a request's headers must be parsed with.
  [[nodiscard]] const kj::HttpHeaderTable& table() const { return *table_; }

  // Returns a refusal, or else fills `pass`, which may then point into `headers`.
  [[nodiscard]] std::optional<Reply> check(kj::HttpMethod method, std::string_view target,
                                           const kj::HttpHeaders& headers, Pass& pass) const;

 private:
  [[nodiscard]] std::optional<Reply> check_sender(const kj::HttpHeaders& headers) const;
  [[nodiscard]] std::optional<Reply> check_token(const kj::HttpHeaders& headers, Pass& pass) const;

  std::vector<config::Token> tokens_;
  config::Token anonymous_;
  config::Token health_check_{.name = "the health check", .role = config::Role::read};

  bool checks_host_;
  std::string advertised_host_;

  kj::HttpHeaderId authorization_;
  kj::HttpHeaderId expect_;
  kj::HttpHeaderId origin_;
  kj::HttpHeaderId fetch_site_;
  kj::Own<kj::HttpHeaderTable> table_;
};

}  // namespace bohm::actors::http
