// Nor can ThreadSanitizer see Debian's CAF count references (see traced_mail.h), so it would take
// the end of every actor for a race. In such a build, these stand in for the library's functions.
#ifdef __SANITIZE_THREAD__

#include <caf/actor_control_block.hpp>

namespace {

// Only the last one to let go is ordered after the others, so no race between those is hidden.
bool drop_last(std::atomic<std::size_t>& references) {
  return references.fetch_sub(1, std::memory_order_release) == 1 &&
         references.load(std::memory_order_acquire) == 0;
}

}  // namespace

void caf::intrusive_ptr_release_weak(actor_control_block* actor) {
  if (drop_last(actor->weak_refs)) actor->block_dtor(actor);
}

void caf::intrusive_ptr_release(actor_control_block* actor) {
  if (!drop_last(actor->strong_refs)) return;
  actor->data_dtor(actor->get());
  intrusive_ptr_release_weak(actor);
}

// CAF's logger keeps a table of threads under a spin lock of its own, which is as hard to see.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" const char* __tsan_default_suppressions() {
  return "race:caf::logger::\nrace:std::_Hashtable<std::thread::id\n";
}

#endif
