#include "actors/http/body.h"

#include <fmt/core.h>

#include <algorithm>

#include "client/request.h"
#include "json/reader.h"
#include "schema/wire.capnp.h"

namespace bohm::actors::http {
namespace {

// The header's standard has the key in quotes, and most clients send it bare. A proxy may join
// two such headers with a comma and a space.
std::string id_of_key(std::string_view key) {
  if (key.size() >= 2 && key.starts_with('"') && key.ends_with('"')) {
    key = key.substr(1, key.size() - 2);
  }
  const auto is_plain = [](char c) { return c >= ' ' && c <= '~' && c != '"' && c != '\\'; };
  if (key.empty() || !std::ranges::all_of(key, is_plain) || key.find(", ") != key.npos) {
    throw client::Error(
        "bad_request", "Idempotency-Key must be one key, of ASCII characters other than \" and \\");
  }
  return std::string(key);
}

class Encoder {
 public:
  void add(json::Call call) {
    const std::size_t bytes = client::measure_call(call.procedure, call.args, call.id);
    bytes_ += bytes;
    if (bytes_ > schema::MAX_REQUEST_BYTES - frame_overhead_bytes) {
      throw client::Error("too_large",
                          fmt::format("in binary form the calls take more than the {} bytes that a "
                                      "request may have: send fewer at once",
                                      schema::MAX_REQUEST_BYTES));
    }
    const client::CallOptions options{.from_json = true, .id = std::move(call.id)};
    if (!request_.suits(options)) end_frame();
    request_.add_call(call.procedure, call.args, options, bytes);
    ++calls_.count;
  }

  [[nodiscard]] std::size_t count() const { return calls_.count; }

  [[nodiscard]] Calls finish(bool is_list) {
    end_frame();
    calls_.is_list = is_list;
    return std::move(calls_);
  }

 private:
  static constexpr std::size_t frame_overhead_bytes = 64;

  void end_frame() {
    if (request_.empty()) return;
    request_.seal(false);
    for (const std::string_view part : request_.parts()) calls_.frames += part;
    request_.clear();
    bytes_ += frame_overhead_bytes;
  }

  client::Request request_;
  Calls calls_;
  std::size_t bytes_ = 0;
};

}  // namespace

Calls parse_body(std::string_view body, std::optional<std::string_view> key) {
  const std::string id = key ? id_of_key(*key) : "";
  if (body.starts_with("\xEF\xBB\xBF")) body.remove_prefix(3);  // A file that was saved on Windows.
  const std::size_t start = body.find_first_not_of(" \t\r\n");
  if (start == body.npos) throw client::Error("bad_request", "the body is empty: send a call");
  const bool is_list = body[start] == '[';
  if (is_list && key) {
    throw client::Error("bad_request",
                        "Idempotency-Key is for one call: in a list, give each call an 'id'");
  }

  Encoder encoder;
  try {
    json::Reader().calls(body, [&](json::Call&& call) {
      if (call.id.empty()) call.id = id;
      if (key && call.id != id) throw json::Error("Idempotency-Key and the call's 'id' differ");
      encoder.add(std::move(call));
    });
  } catch (const json::Error& error) {
    throw client::Error("bad_request", error.what());
  } catch (const client::Error& error) {
    if (!is_list) throw;
    throw client::Error(error.code(),
                        fmt::format("call {}: {}", encoder.count() + 1, error.what()));
  }
  return encoder.finish(is_list);
}

}  // namespace bohm::actors::http
