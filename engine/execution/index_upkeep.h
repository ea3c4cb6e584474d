// Works out, as a run commits, which entries its writes add and remove. So a procedure declares no
// index key, and may pass through a state that a unique index would not allow.
#pragma once

#include "engine/execution/view.h"

namespace bohm::engine {

class IndexUpkeep {
 public:
  // Returns why a unique index rejects the run, if one does. Throws CallError and Unready.
  [[nodiscard]] std::optional<std::string> run(View& view);

  // Of the last run.
  [[nodiscard]] std::span<const EntryChange> changes() const { return changes_; }

 private:
  void compare(const Index& index, const Row& before, const Row& after);
  [[nodiscard]] std::optional<std::string> find_clash(View& view);

  std::vector<View::Write> writes_;
  std::vector<EntryChange> changes_;
  std::vector<std::size_t> ends_;  // Of their entries.
  ByteBuffer entries_;
  std::vector<const EntryChange*> claims_;
  ByteBuffer scratch_;
};

}  // namespace bohm::engine
