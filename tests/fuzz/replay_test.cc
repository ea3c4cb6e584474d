#include <doctest/doctest.h>

#include <filesystem>
#include <fstream>
#include <iterator>
#include <vector>

#include "tests/fuzz/targets.h"

namespace bohm::fuzz {
namespace {

TEST_CASE("every target keeps its promises on its corpus, and takes its seeds") {
  const std::filesystem::path corpus = BOHM_SOURCE_DIR "/tests/fuzz/corpus";
  CHECK(std::distance(std::filesystem::directory_iterator(corpus), {}) == std::ssize(targets));
  for (const Target& target : targets) {
    for (const auto& file : std::filesystem::directory_iterator(corpus / target.name)) {
      INFO(file.path().native());
      std::vector<char> input(file.file_size());  // No larger, so that a read past it is caught.
      REQUIRE(std::ifstream(file.path()).read(input.data(), std::ssize(input)).good());
      const bool is_taken = target.run({input.data(), input.size()});
      if (file.path().filename().native().starts_with("seed-")) CHECK(is_taken);
    }
  }
}

}  // namespace
}  // namespace bohm::fuzz
