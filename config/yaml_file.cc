#include "config/yaml_file.h"

#include <fmt/core.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <algorithm>
#include <map>
#include <sstream>

#include "config/limits.h"
#include "config/text_file.h"
#include "engine/base/text.h"

namespace bohm::config {
namespace {

using Kind = YamlNode::Kind;

// Builds the tree from the parser's events. YAML::Load would bound nothing, and would drop every
// document after the first without a word. An error is thrown as the parser's own are.
class TreeBuilder final : public YAML::EventHandler {
 public:
  explicit TreeBuilder(std::deque<YamlNode>& nodes) : nodes_(&nodes) {}

  void OnDocumentStart(const YAML::Mark& mark) override {
    if (!nodes_->empty()) {
      throw YAML::ParserException(mark, "a second YAML document starts here; a file holds one");
    }
  }
  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    open(mark, "", anchor, {.kind = Kind::null});
    close();
  }
  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& text) override {
    open(mark, tag, anchor, {.kind = Kind::scalar, .text = text, .quoted = tag == "!"});
    close();
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    open(mark, tag, anchor, {.kind = Kind::list});
  }
  void OnSequenceEnd() override { close(); }

  void OnMapStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    open(mark, tag, anchor, {.kind = Kind::map});
  }
  void OnMapEnd() override { close(); }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchored_.find(anchor);
    if (found == anchored_.end()) {
      throw YAML::ParserException(mark, "this alias is inside the value that it stands for");
    }
    charge(mark, found->second.expanded_bytes);
    open_.back().node->items.push_back(found->second.node);
  }

 private:
  struct Open {
    YamlNode* node;
    YAML::anchor_t anchor;
    std::size_t bytes_before;
  };
  struct Anchored {
    const YamlNode* node;
    std::size_t expanded_bytes;
  };

  void open(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor, YamlNode node) {
    if (!tag.empty() && tag != "?" && tag != "!") {
      throw YAML::ParserException(
          mark, fmt::format("YAML tags, such as {}, are not supported", engine::quote(tag)));
    }
    if (open_.size() == max_yaml_depth) {
      throw YAML::ParserException(
          mark, fmt::format("values are nested more than {} deep", max_yaml_depth));
    }
    node.line = mark.line + 1;
    YamlNode& added = nodes_->emplace_back(std::move(node));
    if (!open_.empty()) open_.back().node->items.push_back(&added);
    open_.push_back({&added, anchor, expanded_bytes_});
    charge(mark, 1 + added.text.size());
  }

  void close() {
    const Open& last = open_.back();
    if (last.anchor != YAML::NullAnchor) {
      anchored_[last.anchor] = {last.node, expanded_bytes_ - last.bytes_before};
    }
    open_.pop_back();
  }

  void charge(const YAML::Mark& mark, std::size_t bytes) {
    expanded_bytes_ += bytes;
    if (expanded_bytes_ > max_expanded_yaml_bytes) {
      throw YAML::ParserException(mark, fmt::format("aliases expand the file to more than {} MiB",
                                                    max_expanded_yaml_bytes >> 20U));
    }
  }

  std::deque<YamlNode>* nodes_;
  std::vector<Open> open_;
  std::map<YAML::anchor_t, Anchored> anchored_;  // Only values that have ended.
  std::size_t expanded_bytes_ = 0;
};

// YAML forbids them, but yaml-cpp does not check, and takes 0x04 for the end of the file.
void refuse_control_characters(const std::filesystem::path& path, std::string_view text) {
  for (std::size_t at = 0; at < text.size(); ++at) {
    if (static_cast<unsigned char>(text[at]) < 0x20 && text[at] != '\n' && text[at] != '\t') {
      fail_at(path, line_at(text, at),
              "there is a control character, " + engine::quote(text.substr(at, 1)));
    }
  }
}

// Text that is pasted from a web page often has them. They look like the spaces that give YAML its
// structure, and the parser reads them as letters. Inside a value or a comment they are just text.
void refuse_no_break_spaces(const std::filesystem::path& path, std::string_view text) {
  for (std::size_t number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    const std::size_t at = line.substr(0, line.find_first_of("\"'#")).find("\u00A0");
    if (at == std::string_view::npos) continue;
    const std::size_t before = line.substr(0, at).find_last_not_of(" \t");
    if (before == std::string_view::npos || line.find_first_of(":-,[{", before) == before) {
      fail_at(path, number, "there is a no-break space (U+00A0); use a plain space");
    }
  }
}

// The parser's message, in the user's terms where its own would not help.
std::string explain(const YAML::Exception& error, std::string_view text, std::size_t line) {
  for (std::size_t skipped = 1; skipped < line; ++skipped) text.remove_prefix(text.find('\n') + 1);
  const std::string_view indent = text.substr(0, text.find_first_not_of(" \t"));
  if (indent.find('\t') != std::string_view::npos) {
    return "this line is indented with a tab; use spaces";
  }
  if (error.msg == YAML::ErrorMsg::UNKNOWN_TOKEN) {
    return engine::quote(text.substr(0, text.find('\n'))) + " is not YAML";
  }
  if (error.msg == YAML::ErrorMsg::EOF_IN_SCALAR) return "a quote is opened and never closed";
  if (error.msg == YAML::ErrorMsg::END_OF_SEQ_FLOW) return "a ']' or a ',' is missing by here";
  if (error.msg == YAML::ErrorMsg::END_OF_MAP_FLOW) return "a '}' or a ',' is missing by here";
  if (error.msg == YAML::ErrorMsg::END_OF_MAP || error.msg == YAML::ErrorMsg::MAP_VALUE) {
    return error.msg + ": check the indentation, and quote a value that has ':' or '[' in it";
  }
  return printable(error.msg);
}

}  // namespace

YamlFile::YamlFile(const std::filesystem::path& path) : YamlFile(path, read_text(path)) {}

YamlFile::YamlFile(std::filesystem::path path, std::string text) : path_(std::move(path)) {
  refuse_control_characters(path_, text);
  refuse_no_break_spaces(path_, text);
  const std::size_t last_line = line_at(text, text.find_last_not_of('\n'));

  // yaml-cpp misses an unclosed quote if the text ends with a line break. A comment ends it
  // instead.
  text += text.ends_with('\n') ? "#" : "\n#";
  try {
    std::istringstream stream(text);
    YAML::Parser parser(stream);
    TreeBuilder builder(nodes_);
    while (parser.HandleNextDocument(builder)) {
    }
  } catch (const YAML::Exception& error) {
    const std::size_t line = std::clamp<std::size_t>(error.mark.line + 1, 1, last_line);
    fail_at(path_, line, explain(error, text, line));
  }
  if (nodes_.empty()) nodes_.emplace_back();
}

}  // namespace bohm::config
