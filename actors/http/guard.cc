#include "actors/http/guard.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "actors/http/limits.h"

namespace bohm::actors::http {
namespace {

using Header = kj::HttpHeaderId;

std::string_view trim(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(" \t"), text.size()));
  return text.substr(0, text.find_last_not_of(" \t") + 1);
}

std::string lower(std::string_view text) {
  std::string lowered(text);
  for (char& c : lowered) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lowered;
}

std::optional<std::string_view> value_of(const kj::HttpHeaders& headers, Header header) {
  KJ_IF_MAYBE (value, headers.get(header)) return trim({value->begin(), value->size()});
  return std::nullopt;
}

std::string lower_value_of(const kj::HttpHeaders& headers, Header header) {
  return lower(value_of(headers, header).value_or(""));
}

// Of HOST, HOST:PORT, [HOST] or [HOST]:PORT.
std::string host_of(std::string_view authority) {
  if (authority.starts_with('[')) return lower(authority.substr(1, authority.find(']') - 1));
  return lower(authority.substr(0, authority.find(':')));
}

// KJ keeps the copies that it makes of a repeated header for as long as the connection lasts.
std::optional<Reply> check_known_headers(const kj::HttpHeaders& headers, Pass& pass) {
  std::size_t longest = 0;
  headers.forEach(
      [&](Header, kj::StringPtr value) {
        longest = std::max(longest, value.size());
        pass.is_last |= std::string_view(value.cStr()).find(", ") != std::string_view::npos;
      },
      [](kj::StringPtr, kj::StringPtr) {});
  if (longest <= max_known_header_bytes) return std::nullopt;
  return refusal(
      431, "too_large",
      fmt::format("a header has {} bytes, and the limit is {}", longest, max_known_header_bytes));
}

// It is not in the table of known headers, where one that is empty would count as absent.
std::optional<Reply> check_key(const kj::HttpHeaders& headers, Pass& pass) {
  std::size_t count = 0;
  headers.forEach([](Header, kj::StringPtr) {},
                  [&](kj::StringPtr name, kj::StringPtr value) {
                    if (lower(name.cStr()) != "idempotency-key") return;
                    pass.idempotency_key = trim({value.begin(), value.size()});
                    ++count;
                  });
  if (count <= 1) return std::nullopt;
  return refusal("bad_request", "Idempotency-Key must be one key, and comes twice");
}

// A proxy in front must not be able to take the body's end for another place than KJ does.
std::optional<Reply> check_length(const kj::HttpHeaders& headers, Pass& pass) {
  const auto length = value_of(headers, Header::CONTENT_LENGTH);
  if (const auto coding = value_of(headers, Header::TRANSFER_ENCODING)) {
    pass.has_body = true;
    if (!length && lower(*coding) == "chunked") return std::nullopt;
    return refusal("bad_request", "a body has either a Content-Length, or is chunked");
  }
  if (!length) return std::nullopt;
  if (length->empty() || length->find_first_not_of("0123456789") != std::string_view::npos) {
    return refusal("bad_request", "Content-Length is not a number");
  }
  std::size_t bytes = max_body_bytes + 1;  // It stays if the number is out of range.
  std::from_chars(length->data(), length->data() + length->size(), bytes);
  pass.has_body = bytes != 0;
  return bytes > max_body_bytes ? std::optional(body_too_large()) : std::nullopt;
}

std::optional<Reply> check_route(kj::HttpMethod method, std::string_view target, Pass& pass) {
  const std::string_view path = target.substr(0, target.find('?'));
  if (path != "/v1/call" && path != "/metrics" && path != "/healthz") {
    return refusal(404, "bad_request", "the routes are POST /v1/call, /metrics and /healthz");
  }
  pass.route = path == "/v1/call"   ? Route::call
               : path == "/metrics" ? Route::metrics
                                    : Route::health;

  const bool is_call = pass.route == Route::call;
  if (is_call ? method != kj::HttpMethod::POST
              : method != kj::HttpMethod::GET && method != kj::HttpMethod::HEAD) {
    const char* const allowed = is_call ? "POST" : "GET, HEAD";
    Reply reply = refusal(405, "bad_request", fmt::format("{} takes only {}", path, allowed));
    reply.header_name = "Allow";
    reply.header_value = allowed;
    return reply;
  }
  if (is_call && path != target) return refusal("bad_request", "/v1/call takes no query");
  return std::nullopt;
}

// A page can send a form or plain text anywhere, but must ask before it sends JSON.
std::optional<Reply> check_type(const kj::HttpHeaders& headers) {
  const std::string type = lower_value_of(headers, Header::CONTENT_TYPE);
  if (trim(std::string_view(type).substr(0, type.find(';'))) == "application/json") {
    return std::nullopt;
  }
  return refusal(
      415, "bad_request",
      "a call needs the header 'Content-Type: application/json', as `curl --json` sends");
}

}  // namespace

Reply body_too_large() {
  return refusal("too_large",
                 fmt::format("a body may have {} bytes: send fewer calls at once", max_body_bytes));
}

// A page that has pointed its own name at this machine has no token, and fails at a certificate.
Guard::Guard(const config::Topology& topology)
    : tokens_(topology.tokens),
      checks_host_(tokens_.empty() && !topology.tls && topology.http.value().is_loopback()) {
  if (topology.cluster && topology.cluster->advertise) {
    advertised_host_ = lower(topology.cluster->advertise->host);
  }
  kj::HttpHeaderTable::Builder builder;
  authorization_ = builder.add("Authorization");
  expect_ = builder.add("Expect");
  origin_ = builder.add("Origin");
  fetch_site_ = builder.add("Sec-Fetch-Site");
  table_ = builder.build();
}

std::optional<Reply> Guard::check(kj::HttpMethod method, std::string_view target,
                                  const kj::HttpHeaders& headers, Pass& pass) const {
  if (auto reply = check_known_headers(headers, pass)) return reply;
  if (auto reply = check_sender(headers)) return reply;
  if (auto reply = check_route(method, target, pass)) return reply;
  if (auto reply = check_token(headers, pass)) return reply;
  if (auto reply = check_length(headers, pass)) return reply;
  pass.is_last |= lower_value_of(headers, Header::CONNECTION) == "close";
  pass.awaits_continue = lower_value_of(headers, expect_) == "100-continue";
  if (auto reply = check_key(headers, pass)) return reply;
  return pass.route == Route::call ? check_type(headers) : std::nullopt;
}

// A browser sets these headers, and no page can change them. "none" is an address that was typed.
std::optional<Reply> Guard::check_sender(const kj::HttpHeaders& headers) const {
  if (value_of(headers, origin_) || value_of(headers, fetch_site_).value_or("none") != "none") {
    return refusal("not_permitted", "a web page may not use this server");
  }
  const auto authority = value_of(headers, Header::HOST);
  if (!checks_host_ || !authority) return std::nullopt;
  const std::string host = host_of(*authority);
  if (schema::Address{host}.is_loopback() || (!host.empty() && host == advertised_host_)) {
    return std::nullopt;
  }
  return refusal("not_permitted",
                 "a server on loopback with no tokens answers only to `localhost` or a loopback "
                 "address, and the header Host names another");
}

std::optional<Reply> Guard::check_token(const kj::HttpHeaders& headers, Pass& pass) const {
  if (pass.route == Route::health || tokens_.empty()) {
    pass.token = tokens_.empty() ? &anonymous_ : &health_check_;
    return std::nullopt;
  }
  constexpr std::string_view scheme = "bearer ";
  const std::string_view credentials = value_of(headers, authorization_).value_or("");
  if (lower(credentials.substr(0, scheme.size())) != scheme) {
    return refusal("unauthenticated",
                   "this server needs a token, in the header 'Authorization: Bearer SECRET'");
  }
  pass.token = config::find_token(tokens_, trim(credentials.substr(scheme.size())));
  if (pass.token != nullptr) return std::nullopt;
  return refusal("unauthenticated",
                 "this server needs a token, and does not know the one that was sent");
}

}  // namespace bohm::actors::http
