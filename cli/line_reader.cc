#include "cli/line_reader.h"

#include <fcntl.h>
#include <kj/io.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <memory>
#include <system_error>
#include <utility>

namespace bohm::cli {
namespace {

constexpr std::size_t read_bytes = 64U << 10U;
constexpr std::string_view byte_order_mark = "\xEF\xBB\xBF";

class OpenFile {
 public:
  explicit OpenFile(const std::string& file)
      : name_(file == "-" ? "standard input" : "'" + file + "'"),
        fd_(file == "-" ? ::dup(STDIN_FILENO) : ::open(file.c_str(), O_RDONLY)) {
    struct stat info {};
    if (fd_.get() < 0 || ::fstat(fd_, &info) != 0) fail(errno);
    if (S_ISDIR(info.st_mode)) fail(EISDIR);
  }

  std::string_view read() {
    for (;;) {
      const ssize_t count = ::read(fd_, bytes_.data(), bytes_.size());
      if (count >= 0) return {bytes_.data(), static_cast<std::size_t>(count)};
      if (errno != EINTR) fail(errno);
    }
  }

 private:
  [[noreturn]] void fail(int error) const {
    throw std::system_error(error, std::generic_category(), "cannot read " + name_);
  }

  std::string name_;
  kj::AutoCloseFd fd_;
  std::array<char, read_bytes> bytes_;
};

}  // namespace

ByteSource bytes_of_file(const std::string& file) {
  return [open = std::make_shared<OpenFile>(file)] { return open->read(); };
}

ByteSource bytes_in_memory(std::string_view bytes) {
  return [bytes]() mutable {
    const std::string_view piece = bytes.substr(0, read_bytes);
    bytes.remove_prefix(piece.size());
    return piece;
  };
}

LineReader::LineReader(ByteSource source, const std::string& unmarked_encoding)
    : source_(std::move(source)), decoder_(unmarked_encoding) {}

std::optional<Line> LineReader::next() {
  line_.clear();
  if (lines_ > 0) line_ += last_end_;
  std::size_t gap = line_.size();
  bool too_long = false;
  for (bool complete = false; !complete;) {
    if (unread_.empty()) {
      if (refill()) continue;
      if (line_.size() == gap && !too_long) return std::nullopt;
      break;
    }
    if (std::exchange(last_end_, '\0') == '\r' && unread_[0] == '\n') {
      line_ += '\n';
      ++gap;
      unread_.remove_prefix(1);
      continue;
    }
    const std::string_view part(unread_.begin(), std::ranges::find_if(unread_, [](char c) {
                                  return c == '\n' || c == '\r';
                                }));
    too_long = too_long || line_.size() - gap + part.size() > max_line_bytes;
    if (!too_long) line_ += part;
    complete = part.size() < unread_.size();
    if (complete) last_end_ = unread_[part.size()];
    unread_.remove_prefix(part.size() + (complete ? 1 : 0));
  }

  // Files that are joined bring their marks along, so any line may have one.
  const std::string_view whole = line_;
  while (whole.substr(gap).starts_with(byte_order_mark)) gap += byte_order_mark.size();
  return Line{++lines_, whole.substr(gap), too_long, whole.substr(0, gap)};
}

bool LineReader::refill() {
  if (ended_) return false;
  const std::string_view bytes = source_();
  ended_ = bytes.empty();
  text_.clear();
  decoder_.decode(bytes, ended_, text_);
  unread_ = text_;
  return true;
}

}  // namespace bohm::cli
