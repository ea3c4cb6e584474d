#include "cli/load/input.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <system_error>

#include "cli/load/rows.h"

namespace bohm::cli::load {
namespace {

constexpr std::size_t piece_bytes = 64U << 10U;

[[noreturn]] void fail_to(const std::string& what) {
  throw std::system_error(errno, std::generic_category(), "cannot " + what);
}

}  // namespace

Input::Input(const std::string& file) {
  std::error_code ignored;
  if (file != "-" && std::filesystem::is_regular_file(file, ignored)) {
    fd_ = kj::AutoCloseFd(::open(file.c_str(), O_RDONLY));
  } else {
    spool(bytes_of_file(file));
  }
  if (fd_.get() < 0 || ::fstat(fd_, &opened_) != 0) fail_to("read '" + file + "'");
}

// The default is not /tmp, which is often in memory.
void Input::spool(const ByteSource& source) {
  const char* const variable = std::getenv("TMPDIR");
  const std::string folder = variable != nullptr && *variable != '\0' ? variable : "/var/tmp";
  const std::string task = "keep a copy of the input in '" + folder + "' (TMPDIR names the place)";
  std::string name = folder + "/bohm-load-XXXXXX";
  fd_ = kj::AutoCloseFd(::mkstemp(name.data()));
  if (fd_.get() < 0 || ::unlink(name.c_str()) != 0) fail_to(task);
  for (std::string_view bytes = source(); !bytes.empty();) {
    const ssize_t count = ::write(fd_, bytes.data(), bytes.size());
    if (count < 0) fail_to(task);
    bytes.remove_prefix(count);
    if (bytes.empty()) bytes = source();
  }
}

ByteSource Input::read() const {
  return [this, offset = off_t{0}, piece = std::string(piece_bytes, '\0')]() mutable {
    const ssize_t count = ::pread(fd_, piece.data(), piece.size(), offset);
    struct stat now {};
    if (count < 0 || ::fstat(fd_, &now) != 0) fail_to("read the file");
    if (now.st_size != opened_.st_size || now.st_mtim.tv_sec != opened_.st_mtim.tv_sec ||
        now.st_mtim.tv_nsec != opened_.st_mtim.tv_nsec) {
      throw Unreadable("the file has changed while it was being read");
    }
    offset += count;
    return std::string_view(piece.data(), count);
  };
}

}  // namespace bohm::cli::load
