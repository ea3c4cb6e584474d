// The user's end of the shell: lines edited with libedit, and Ctrl-C.
#pragma once

#include <histedit.h>
#include <kj/io.h>

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cli/shell/history.h"

namespace bohm::cli {

class Terminal {
 public:
  // Gives, in order, every word that may follow the text before it. It must not throw.
  using Completer = std::function<std::vector<std::string>(std::string_view)>;

  // It must come before any other thread starts, for they inherit the signal mask.
  explicit Terminal(Completer completer);
  Terminal(const Terminal&) = delete;
  Terminal& operator=(const Terminal&) = delete;

  // Ctrl-C gives an empty line. Ctrl-D, or a terminal that is gone, gives none.
  [[nodiscard]] std::optional<std::string> read_line();

  // Runs `work` on another thread, and throws what it throws. Ctrl-C meanwhile calls `interrupt`.
  void run(const std::function<void()>& work, const std::function<void()>& interrupt);

 private:
  [[nodiscard]] static Terminal& of(EditLine* editor);

  // These two return what libedit expects of a reader and of a key's function.
  [[nodiscard]] int read_character(wchar_t& character);
  [[nodiscard]] unsigned char complete();

  [[nodiscard]] int take_signal();  // Zero if none has come.

  Completer completer_;
  kj::AutoCloseFd signals_;
  LineHistory history_;
  std::unique_ptr<EditLine, decltype(&el_end)> editor_;
  bool cancelled_ = false;
};

}  // namespace bohm::cli
