// The commands that talk to a server. Each returns the exit code, and throws what stops it.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "client/client.h"

namespace bohm::cli {

// Where several apply, the highest is the one that counts.
enum ExitCode : int { all_done, not_committed, bad_input, no_server };

// Where requests go, and how they get there.
struct Destination {
  std::string servers;
  client::Options options;

  [[nodiscard]] client::Client connect(std::function<void()> after_callbacks = {}) const {
    client::Options chosen = options;
    chosen.after_callbacks = std::move(after_callbacks);
    return client::Client(servers, std::move(chosen));
  }
};

// `words` are the arguments as typed. The procedure's signature gives them their types.
int call(const Destination& to, std::string_view procedure, std::span<const std::string> words,
         client::CallOptions options);

// "-" is standard input.
int call_file(const Destination& to, const std::string& file, client::CallOptions options);

enum class DumpFormat { jsonl, csv, raw_csv };

int dump(const Destination& to, std::string_view table, DumpFormat format,
         const client::DumpOptions& options);

int apply(const Destination& to, const std::string& application_file,
          const client::ApplyOptions& options);

int describe(const Destination& to, bool json);

int status(const Destination& to, bool json);

// Goes on until a signal, or until the server has been lost for too long.
int watch(const Destination& to, bool json);

int shell(const Destination& to);

int scale(const Destination& to, const client::Scale& asked);

int checkpoint(const Destination& to);

int backup(const Destination& to, const std::string& directory);

}  // namespace bohm::cli
