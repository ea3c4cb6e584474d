// Who may use a server, and how it proves itself to them.
#pragma once

#include <array>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

struct ssl_ctx_st;

namespace bohm::config {

class Setting;

// Each may do all that the one before it may.
enum class Role { read, call, admin };

[[nodiscard]] std::string_view name(Role role);

// It holds no secret, only a digest of one.
struct Token {
  using Digest = std::array<unsigned char, 32>;
  [[nodiscard]] static Digest digest_of(std::string_view secret);

  std::string name;  // Empty for the clients of a server that has no tokens.
  Role role = Role::admin;
  std::optional<std::vector<std::string>> procedures;  // Sorted. It may then do nothing else.
  Digest digest{};
};

// Null if none has that secret. The time that this takes says nothing of any secret.
[[nodiscard]] const Token* find_token(std::span<const Token> tokens, std::string_view secret);

// PEM files.
struct Tls {
  std::filesystem::path certificate;  // The server's own, then any that lead to an authority.
  std::filesystem::path key;
  std::filesystem::path ca;  // Vouches for the cluster's other servers. Empty for the system's.

  // Throws std::runtime_error, which names the file that is wrong.
  [[nodiscard]] std::shared_ptr<ssl_ctx_st> make_context() const;
};

// Both throw FileError.
[[nodiscard]] std::vector<Token> read_tokens(const Setting& setting);
[[nodiscard]] Tls read_tls(const Setting& setting);

}  // namespace bohm::config
