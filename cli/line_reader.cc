#include "cli/line_reader.h"

#include <fcntl.h>
#include <kj/encoding.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>
#include <utility>

namespace bohm::cli {
namespace {

constexpr std::size_t read_bytes = 64U << 10U;
constexpr std::string_view byte_order_mark = "\xEF\xBB\xBF";

bool starts_pair(char16_t unit) { return unit >= 0xD800 && unit < 0xDC00; }

}  // namespace

LineReader::LineReader(const std::string& file)
    : name_(file == "-" ? "standard input" : "'" + file + "'"),
      fd_(file == "-" ? ::dup(STDIN_FILENO) : ::open(file.c_str(), O_RDONLY)) {
  struct stat info {};
  if (fd_.get() < 0 || ::fstat(fd_, &info) != 0) fail(errno);
  if (S_ISDIR(info.st_mode)) fail(EISDIR);
}

std::optional<Line> LineReader::next() {
  line_.clear();
  bool too_long = false;
  for (bool complete = false; !complete;) {
    if (unread_.empty()) {
      if (refill()) continue;
      if (line_.empty() && !too_long) return std::nullopt;
      break;
    }
    if (std::exchange(after_carriage_return_, false) && unread_[0] == '\n') {
      unread_.remove_prefix(1);
      continue;
    }
    const std::string_view part(unread_.begin(), std::ranges::find_if(unread_, [](char c) {
                                  return c == '\n' || c == '\r';
                                }));
    too_long = too_long || line_.size() + part.size() > max_line_bytes;
    if (!too_long) line_ += part;
    complete = part.size() < unread_.size();
    after_carriage_return_ = complete && unread_[part.size()] == '\r';
    unread_.remove_prefix(part.size() + (complete ? 1 : 0));
  }

  // Files that are joined bring their marks along, so any line may have one.
  std::string_view text = line_;
  while (text.starts_with(byte_order_mark)) text.remove_prefix(byte_order_mark.size());
  return Line{++lines_, text, too_long};
}

bool LineReader::refill() {
  if (ended_) return false;
  std::array<char, read_bytes> bytes;
  const ssize_t count = ::read(fd_, bytes.data(), bytes.size());
  if (count < 0) {
    if (errno != EINTR) fail(errno);
    return true;
  }
  ended_ = count == 0;
  undecoded_.append(bytes.data(), count);
  decode();
  unread_ = text_;
  return true;
}

void LineReader::decode() {
  text_.clear();
  if (encoding_ == Encoding::undecided) {
    if (undecoded_.size() < 2 && !ended_) return;
    encoding_ = Encoding::utf8;
    if (undecoded_.starts_with("\xFF\xFE")) encoding_ = Encoding::utf16_little;
    if (undecoded_.starts_with("\xFE\xFF")) encoding_ = Encoding::utf16_big;
  }
  if (encoding_ == Encoding::utf8) {
    text_.swap(undecoded_);
    return;
  }

  std::u16string units(undecoded_.size() / 2, u'\0');
  const std::size_t high = encoding_ == Encoding::utf16_big ? 0 : 1;
  const auto byte = [&](std::size_t at) { return static_cast<kj::byte>(undecoded_[at]); };
  for (std::size_t at = 0; at < units.size(); ++at) {
    units[at] = static_cast<char16_t>(byte(2 * at + high) << 8U | byte(2 * at + 1 - high));
  }
  if (!ended_ && !units.empty() && starts_pair(units.back())) units.pop_back();
  undecoded_.erase(0, 2 * units.size());

  // Half a pair, or half a unit at the end, comes out as bytes that are not UTF-8.
  const auto decoded = kj::decodeUtf16(kj::arrayPtr(units.data(), units.size()));
  text_.assign(decoded.cStr(), decoded.size());
  if (ended_ && !undecoded_.empty()) text_ += '\xFF';
}

void LineReader::fail(int error) const {
  throw std::system_error(error, std::generic_category(), "cannot read " + name_);
}

}  // namespace bohm::cli
