#include "actors/http/reply.h"

#include <fmt/core.h>

#include <map>

#include "json/writer.h"

namespace bohm::actors::http {
namespace {

unsigned status_of_refusal(std::string_view code) {
  static const std::map<std::string_view, unsigned> statuses{
      {"unauthenticated", 401},   {"not_permitted", 403},
      {"no_such_procedure", 404}, {"no_such_table", 404},
      {"too_large", 413},         {"id_reused", 422},
      {"memory_limit", 503},      {"too_many_connections", 503},
      {"storage_failed", 503},    {"shutting_down", 503},
      {"not_ready", 503},         {"not_leader", 503},
      {"no_leader", 503}};
  const auto found = statuses.find(code);
  return found != statuses.end() ? found->second : 400;
}

unsigned status_of(const client::Outcome& outcome) {
  switch (outcome.status) {
    case client::Status::committed:
      return 200;
    case client::Status::rejected:
      return 409;
    case client::Status::failed:
      return 500;
    case client::Status::unknown:
      return 504;
    case client::Status::refused:
      break;
  }
  return status_of_refusal(outcome.code);
}

}  // namespace

Reply reply_of(const client::Outcome& outcome) {
  Reply reply{status_of(outcome)};
  json::append_outcome(reply.body, outcome);
  reply.body += '\n';
  if (reply.status == 401 || reply.status == 503) {
    reply.header_name = reply.status == 401 ? "WWW-Authenticate" : "Retry-After";
    reply.header_value = reply.status == 401 ? "Bearer" : "1";
  }
  return reply;
}

Reply refusal(std::string code, std::string reason) {
  return reply_of({.code = std::move(code), .reason = std::move(reason)});
}

Reply refusal(unsigned status, std::string code, std::string reason) {
  return {status, refusal(std::move(code), std::move(reason)).body};
}

const char* status_text(unsigned status) {
  static const std::map<unsigned, const char*> texts{{200, "OK"},
                                                     {307, "Temporary Redirect"},
                                                     {400, "Bad Request"},
                                                     {401, "Unauthorized"},
                                                     {403, "Forbidden"},
                                                     {404, "Not Found"},
                                                     {405, "Method Not Allowed"},
                                                     {408, "Request Timeout"},
                                                     {409, "Conflict"},
                                                     {413, "Content Too Large"},
                                                     {415, "Unsupported Media Type"},
                                                     {422, "Unprocessable Content"},
                                                     {431, "Request Header Fields Too Large"},
                                                     {500, "Internal Server Error"},
                                                     {501, "Not Implemented"},
                                                     {503, "Service Unavailable"},
                                                     {504, "Gateway Timeout"}};
  const auto found = texts.find(status);
  return found != texts.end() ? found->second : "Error";
}

std::string serialize_farewell(const Reply& reply) {
  return fmt::format(
      "HTTP/1.1 {} {}\r\nConnection: close\r\nContent-Length: {}\r\nContent-Type: {}\r\n\r\n{}",
      reply.status, status_text(reply.status), reply.body.size(), reply.content_type, reply.body);
}

}  // namespace bohm::actors::http
