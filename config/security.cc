#include "config/security.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/sha.h>
#include <openssl/ssl.h>

#include <algorithm>

#include "config/limits.h"
#include "config/secret_file.h"
#include "config/setting.h"
#include "config/text_file.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"

namespace bohm::config {
namespace {

Token::Digest read_secret(const Setting& setting) {
  const std::string secret = read_secret_file(setting.readable_file());
  if (secret.size() < min_secret_bytes || secret.size() > max_secret_bytes) {
    setting.fail(
        fmt::format("this file must hold one word of {} to {} ASCII characters and nothing else, "
                    "such as `openssl rand -hex 32` prints",
                    min_secret_bytes, max_secret_bytes));
  }
  return Token::digest_of(secret);
}

std::vector<std::string> read_permitted(const Setting& setting) {
  const std::vector<Setting> items = setting.items(engine::max_procedures);
  if (items.empty()) setting.fail("name a procedure, or leave 'procedures' out to allow them all");
  std::vector<std::string> names;
  names.reserve(items.size());
  for (const Setting& item : items) {
    if (!engine::is_name(item.text())) item.fail(engine::name_rule);
    names.push_back(item.text());
  }
  std::sort(names.begin(), names.end());
  return names;
}

Token read_token(const Setting& setting) {
  if (!engine::is_name(setting.key())) setting.fail(engine::name_rule);
  if (!setting.is_map()) {
    setting.fail("expected a map with 'file' and 'role': a secret never goes into a topology");
  }
  setting.allow_keys({"file", "role", "procedures"});
  const std::string role = setting.require("role").one_of({"read", "call", "admin"});
  Token token{.name = setting.key(), .digest = read_secret(setting.require("file"))};
  for (const Role each : {Role::read, Role::call, Role::admin}) {
    if (role == name(each)) token.role = each;
  }
  if (const auto procedures = setting.find("procedures")) {
    if (token.role != Role::call) procedures->fail("this is only for the role 'call'");
    token.procedures = read_permitted(*procedures);
  }
  return token;
}

[[noreturn]] void fail_to_use(const std::filesystem::path& file, std::string_view as) {
  const char* const reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  throw std::runtime_error(fmt::format("cannot use {} as {}: {}", printable(file.native()), as,
                                       reason != nullptr ? reason : "it cannot be read"));
}

}  // namespace

std::string_view name(Role role) {
  return std::array{"read", "call", "admin"}.at(static_cast<std::size_t>(role));
}

Token::Digest Token::digest_of(std::string_view secret) {
  Digest digest{};
  SHA256(reinterpret_cast<const unsigned char*>(secret.data()), secret.size(), digest.data());
  return digest;
}

const Token* find_token(std::span<const Token> tokens, std::string_view secret) {
  const auto found = std::ranges::find(tokens, Token::digest_of(secret), &Token::digest);
  return found != tokens.end() ? &*found : nullptr;
}

std::shared_ptr<ssl_ctx_st> Tls::make_context() const {
  std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  if (!context) throw std::bad_alloc();
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_default_passwd_cb(context.get(), [](char*, int, int, void*) { return -1; });
  if (SSL_CTX_use_certificate_chain_file(context.get(), certificate.c_str()) != 1) {
    fail_to_use(certificate, "a PEM certificate");
  }
  if (SSL_CTX_use_PrivateKey_file(context.get(), key.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context.get()) != 1) {
    fail_to_use(key, "that certificate's PEM key, with no passphrase");
  }
  if (!ca.empty() && SSL_CTX_load_verify_file(context.get(), ca.c_str()) != 1) {
    fail_to_use(ca, "PEM certificates to trust");
  }
  return context;
}

std::vector<Token> read_tokens(const Setting& setting) {
  if (!setting.is_map()) {
    setting.fail(
        "expected a map of names, each with 'file' and 'role': a secret never goes into a "
        "topology");
  }
  std::vector<Token> tokens;
  for (const Setting& entry : setting.entries(max_tokens)) {
    Token token = read_token(entry);
    if (const auto twin = std::ranges::find(tokens, token.digest, &Token::digest);
        twin != tokens.end()) {
      entry.fail(fmt::format("it has the same secret as '{}': give each its own", twin->name));
    }
    tokens.push_back(std::move(token));
  }
  if (tokens.empty()) setting.fail("name a token, or leave 'tokens' out to let every client in");
  return tokens;
}

Tls read_tls(const Setting& setting) {
  setting.allow_keys({"certificate", "key", "ca"});
  Tls tls{setting.require("certificate").readable_file(), setting.require("key").readable_file()};
  if (const auto ca = setting.find("ca")) tls.ca = ca->readable_file();
  try {
    static_cast<void>(tls.make_context());
  } catch (const std::runtime_error& error) {
    setting.fail(error.what());
  }
  return tls;
}

}  // namespace bohm::config
