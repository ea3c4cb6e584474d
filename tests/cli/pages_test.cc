// Follows pages of the manual as a reader would, and compares what they show with what happens.
//
// In a `console` block, what comes after "$ " is run, and the lines below it are its output, in
// which "..." stands for any text. A command with none shown must succeed. `bohm serve` takes over
// from the server before it. Any other block that opens with the comment "Save as FILE" or
// "Add to FILE" goes into that file.
#include <doctest/doctest.h>

#include <csignal>
#include <fstream>
#include <optional>
#include <vector>

#include "tests/cli/shell.h"

namespace bohm::test {
namespace {

bool is_as_shown(std::string_view text, std::string_view shown) {
  constexpr std::string_view gap = "...";
  const std::size_t fixed = shown.find(gap);
  if (fixed == std::string_view::npos) return text == shown;
  if (!text.starts_with(shown.substr(0, fixed))) return false;
  for (std::size_t at = fixed; at <= text.size(); ++at) {
    if (is_as_shown(text.substr(at), shown.substr(fixed + gap.size()))) return true;
  }
  return false;
}

class PageReader : public Shell {
 public:
  // `page` is in the source tree. Returns how many commands it has.
  int follow(const std::string& page) {
    std::ifstream text(BOHM_SOURCE_DIR "/" + page);
    for (std::string fence; std::getline(text, fence);) {
      if (!fence.starts_with("```")) continue;
      Lines block;
      for (std::string line; std::getline(text, line) && line != "```";) block.push_back(line);
      if (fence == "```console") {
        type(block);
      } else {
        copy_to_file(block);
      }
    }
    stop_server();
    return commands_;
  }

 private:
  using Lines = std::vector<std::string>;

  void copy_to_file(const Lines& block) const {
    const std::string comment = block.at(0).substr(block.at(0).find(' ') + 1);
    const bool adds = comment.starts_with("Add to ");
    if (!adds && !comment.starts_with("Save as ")) return;
    std::ofstream file(path(comment.substr(comment.rfind(' ') + 1)),
                       adds ? std::ios::app : std::ios::out);
    for (std::size_t at = 1; at < block.size(); ++at) file << block[at] << '\n';
  }

  void type(const Lines& block) {
    for (std::size_t at = 0; at < block.size(); ++commands_) {
      REQUIRE_MESSAGE(block[at].starts_with("$ "), block[at]);
      std::string command = block[at++].substr(2);
      while (command.ends_with('\\')) command += '\n' + block.at(at++);
      std::string shown;
      while (at < block.size() && !block[at].starts_with("$ ")) shown += block[at++] + '\n';

      const bool serves = command.find("bohm serve ") != std::string::npos;
      const Result result = serves ? serve(command) : run("exec 2>&1\n" + command);
      CHECK_MESSAGE((shown.empty() ? result.code == 0 : is_as_shown(result.out, shown)), "$ ",
                    command, "\n", result.out, "but the page has:\n", shown);
    }
  }

  // Serves on any free port, and answers as if that were the usual one.
  Result serve(const std::string& command) {
    stop_server();
    const std::string topology = command.substr(command.rfind(' ') + 1);
    output("sed -i /^listen:/d " + topology + " && echo 'listen: 127.0.0.1:0' >> " + topology);
    server_.emplace(script("exec " + command));
    const std::string ready = server_->read_line();
    REQUIRE_MESSAGE(ready.starts_with("ready "), (ready.empty() ? server_->finish().err : ready));
    address = ready.substr(ready.find(' ') + 1);
    return {.out = ready.substr(0, ready.rfind(':')) + ":7411\n"};
  }

  // A sanitizer's finding in the server shows as its exit code.
  void stop_server() {
    if (!server_) return;
    server_->signal(SIGINT);
    const Result result = server_->finish();
    server_.reset();
    CHECK_MESSAGE(result.code == 0, result.err);
  }

  std::optional<Process> server_;
  int commands_ = 0;
};

TEST_CASE("a page's output must match in full, but for its gaps") {
  CHECK(is_as_shown("a1b1c\n", "a...1c\n"));
  CHECK(!is_as_shown("a1b1c\nmore\n", "a...1c\n"));
  CHECK(!is_as_shown("a\nb\n", "a\n"));
}

TEST_CASE_FIXTURE(PageReader, "the README's commands do what it shows") {
  output(R"(cp -r "$SOURCE"/{config,examples} . && ln -s ')" BOHM_PROGRAM_DIR "' build");
  CHECK(follow("README.md") > 1);
}

TEST_CASE_FIXTURE(PageReader,
                  "the tutorial's commands do what it shows, and it ends with examples/ledger") {
  CHECK(follow("docs/tutorial.md") > 1);
  output(R"(diff -B ledger.lua "$SOURCE"/examples/ledger/ledger.lua)");
  output(R"(grep -v '^#' "$SOURCE"/examples/ledger/app.yaml | diff app.yaml -)");
}

}  // namespace
}  // namespace bohm::test
