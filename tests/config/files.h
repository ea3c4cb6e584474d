// Files for a test to read, in a folder that goes away with it.
#pragma once

#include <doctest/doctest.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string>
#include <string_view>

#include "config/file_error.h"

namespace bohm::config {

class Files {
 public:
  Files() {
    std::string pattern = std::filesystem::temp_directory_path() / "bohm-config-XXXXXX";
    REQUIRE(mkdtemp(pattern.data()) != nullptr);
    folder_ = pattern;
  }
  Files(const Files&) = delete;
  Files& operator=(const Files&) = delete;
  ~Files() { std::filesystem::remove_all(folder_); }

  [[nodiscard]] std::filesystem::path path(std::string_view name) const { return folder_ / name; }

  std::filesystem::path write(std::string_view name, std::string_view bytes) const {
    std::filesystem::create_directories(path(name).parent_path());
    std::ofstream(path(name), std::ios::binary) << bytes;
    return path(name);
  }

  // The message of the FileError that `read` throws for `file`, with this folder left out.
  template <class Read>
  [[nodiscard]] std::string error(Read read, const std::filesystem::path& file) const {
    try {
      static_cast<void>(read(file));
    } catch (const FileError& refusal) {
      const std::string prefix = path("");
      std::string message = refusal.what();
      for (std::size_t at = 0; (at = message.find(prefix)) != std::string::npos;) {
        message.erase(at, prefix.size());
      }
      return message;
    }
    return "no error";
  }

 private:
  std::filesystem::path folder_;
};

// A file's text, and the message that refuses it.
struct Mistake {
  std::string text;
  std::string message;
};

template <class Read>
void check_mistakes(Read read, std::initializer_list<Mistake> mistakes,
                    const Files& files = Files()) {
  for (const Mistake& mistake : mistakes) {
    CHECK(files.error(read, files.write("f.yaml", mistake.text)) == mistake.message);
  }
}

}  // namespace bohm::config
