// A file that can be read from its start more than once.
#pragma once

#include <kj/io.h>
#include <sys/stat.h>

#include <cstdint>
#include <string>

#include "cli/line_reader.h"

namespace bohm::cli::load {

// What is not a regular file is first copied to one with no name, in $TMPDIR or else /var/tmp.
// Everything here throws std::system_error.
class Input {
 public:
  explicit Input(const std::string& file);  // "-" is standard input.

  [[nodiscard]] std::uint64_t size() const { return opened_.st_size; }

  // The source throws Unreadable once the file has changed, before it gives any of the new bytes.
  [[nodiscard]] ByteSource read() const;

 private:
  void spool(const ByteSource& source);

  kj::AutoCloseFd fd_;
  struct stat opened_ {};
};

}  // namespace bohm::cli::load
