// What reading a configuration file throws.
#pragma once

#include <stdexcept>

namespace bohm::config {

// A file cannot be read, or says something wrong. The message is "FILE:LINE: why", or "FILE: why"
// where no line is to blame, and is safe to print.
class FileError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace bohm::config
