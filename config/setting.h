// Reading a YAML tree strictly, with errors that say where and why.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <initializer_list>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "config/yaml_file.h"

namespace bohm::config {

using Words = std::initializer_list<std::string_view>;

struct Unit {
  std::string_view name;
  std::int64_t worth;
};

// One value of a file, and its place there. It is a view, which the file must outlive. Asking for
// what the value is not throws FileError.
class Setting {
 public:
  explicit Setting(const YamlFile& file) : file_(&file), node_(&file.root()) {}

  // Its key in the map that holds it.
  [[nodiscard]] const std::string& key() const { return key_; }
  [[nodiscard]] bool is_map() const { return node_->kind == YamlNode::Kind::map; }

  [[nodiscard]] const std::string& text() const;
  [[nodiscard]] const std::string& one_of(Words words) const;
  [[nodiscard]] bool boolean() const;
  [[nodiscard]] std::int64_t integer(
      std::int64_t low = std::numeric_limits<std::int64_t>::min(),
      std::int64_t high = std::numeric_limits<std::int64_t>::max()) const;
  [[nodiscard]] double number() const;

  // A number and a unit, such as 90s or 1.5GiB. `forever` is the longest duration.
  [[nodiscard]] std::chrono::microseconds duration() const;
  [[nodiscard]] std::size_t size_bytes() const;

  // Text that is safe to print and could name a file. It looks at none.
  [[nodiscard]] const std::string& file_name() const;

  // A file that can be read. A relative name starts from the folder of this setting's file.
  [[nodiscard]] std::filesystem::path readable_file() const;

  // A directory, which need not exist yet. A relative name starts from the same folder.
  [[nodiscard]] std::filesystem::path directory() const;

  // The items of a list, and the values of a map whose keys the user chooses. In these and in what
  // follows, a key with nothing after it counts as an empty list or map.
  [[nodiscard]] std::vector<Setting> items(std::size_t max_count) const;
  [[nodiscard]] std::vector<Setting> entries(std::size_t max_count) const;

  // For a map whose keys are fixed: refuses any other, and any that appears twice.
  void allow_keys(Words known) const;
  [[nodiscard]] std::optional<Setting> find(std::string_view key) const;
  [[nodiscard]] Setting require(std::string_view key) const;

  // Throws "FILE:LINE: stages.cc.threads: why".
  [[noreturn]] void fail(std::string_view why) const;

 private:
  Setting(const Setting& parent, const YamlNode& node, std::size_t line);

  [[nodiscard]] std::vector<Setting> entries() const;
  [[nodiscard]] std::string_view unquoted(std::string_view expected) const;
  [[nodiscard]] std::int64_t quantity(std::span<const Unit> units, std::string_view expected) const;
  [[noreturn]] void mismatch(std::string_view expected, std::string_view hint = "") const;

  const YamlFile* file_;
  const YamlNode* node_;
  std::size_t line_ = node_->line;  // Of its key, if it has one: an empty value has no line.
  std::string key_;
  std::string name_;  // The keys that lead to it, with dots between.
};

}  // namespace bohm::config
