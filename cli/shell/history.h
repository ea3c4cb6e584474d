// The lines that were typed, in this shell and in earlier ones.
#pragma once

#include <histedit.h>

#include <memory>
#include <string>

namespace bohm::cli {

inline constexpr int max_history_lines = 1000;

// It keeps them in ~/.bohm_history, which only the user can read. If that cannot be, or is not a
// plain file, they last as long as this shell.
class LineHistory {
 public:
  LineHistory();

  // Leaves out a line that starts with a space, as other shells do.
  void add(const std::string& line);

  [[nodiscard]] History* get() const { return lines_.get(); }

 private:
  using Lines = std::unique_ptr<History, decltype(&history_end)>;

  [[nodiscard]] static Lines make_lines();

  std::string path_;
  Lines lines_;
};

}  // namespace bohm::cli
