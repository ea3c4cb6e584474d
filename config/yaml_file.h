// A YAML file as a tree whose nodes know their lines.
#pragma once

#include <cstddef>
#include <deque>
#include <filesystem>
#include <string>
#include <vector>

namespace bohm::config {

struct YamlNode {
  enum class Kind { null, scalar, list, map };

  Kind kind = Kind::null;
  std::size_t line = 1;
  std::string text;
  bool quoted = false;                 // So it is text, though it may look like a number.
  std::vector<const YamlNode*> items;  // For a map, keys and values in turn.
};

// One document, with no tags, and within the limits even with its aliases written out. So a reader
// may walk all of it.
class YamlFile {
 public:
  // Throws FileError.
  explicit YamlFile(const std::filesystem::path& path);

  // Reads no file. `text` is as decode_text() gives it.
  YamlFile(std::filesystem::path path, std::string text);
  YamlFile(const YamlFile&) = delete;
  YamlFile& operator=(const YamlFile&) = delete;

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] const YamlNode& root() const { return nodes_.front(); }

 private:
  std::filesystem::path path_;
  std::deque<YamlNode> nodes_;
};

}  // namespace bohm::config
