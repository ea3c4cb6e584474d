// The commands that talk to a server. Each returns the exit code, and throws what stops it.
#pragma once

#include <chrono>
#include <span>
#include <string>
#include <string_view>

#include "client/client.h"

namespace bohm::cli {

// Where several apply, the highest is the one that counts.
enum ExitCode : int { all_done, not_committed, bad_input, no_server };

// Where calls go, and how long they wait for a server once it is lost.
struct Destination {
  std::string servers;
  std::chrono::milliseconds reconnect_timeout;
};

// `words` are the arguments as typed. The procedure's signature gives them their types.
int call(const Destination& to, std::string_view procedure, std::span<const std::string> words,
         client::CallOptions options);

// "-" is standard input.
int call_file(const Destination& to, const std::string& file, client::CallOptions options);

enum class DumpFormat { jsonl, csv, raw_csv };

int dump(std::string_view servers, std::string_view table, DumpFormat format,
         const client::DumpOptions& options);

int apply(std::string_view servers, const std::string& application_file,
          const client::ApplyOptions& options);

int describe(std::string_view servers, bool json);

int status(std::string_view servers, bool json);

int scale(std::string_view servers, const client::Scale& asked);

int checkpoint(std::string_view servers);

int backup(std::string_view servers, const std::string& directory);

}  // namespace bohm::cli
