// Debian's CAF is not built with ThreadSanitizer, which therefore cannot see that sending a message
// happens before receiving it. This tells it that, and nothing more: message by message, so that a
// race between two actors still shows.
#pragma once

#include <caf/mailbox_element.hpp>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>

// NOLINTBEGIN(readability-identifier-naming)
extern "C" void AnnotateIgnoreWritesBegin(const char* file, int line);
extern "C" void AnnotateIgnoreWritesEnd(const char* file, int line);
// NOLINTEND(readability-identifier-naming)
#endif

namespace bohm::actors {

#ifdef __SANITIZE_THREAD__

class TracedMail final : public caf::mailbox_element {
 public:
  explicit TracedMail(caf::mailbox_element_ptr mail)
      : mailbox_element(std::move(mail->sender), mail->mid, std::move(mail->stages)),
        mail_(std::move(mail)) {}

  caf::type_erased_tuple& content() override { return open().content(); }
  const caf::type_erased_tuple& content() const override { return open().content(); }
  caf::message move_content_to_message() override { return open().move_content_to_message(); }
  caf::message copy_content_to_message() const override { return open().copy_content_to_message(); }

  void request_deletion(bool) const noexcept override {
    open();
    delete this;
  }

 private:
  caf::mailbox_element& open() const {
    __tsan_acquire(const_cast<TracedMail*>(this));
    return *mail_;
  }

  caf::mailbox_element_ptr mail_;
};

inline caf::mailbox_element_ptr traced(caf::mailbox_element_ptr mail) {
  auto* const envelope = new TracedMail(std::move(mail));
  __tsan_release(envelope);
  return caf::mailbox_element_ptr(envelope);
}

// CAF starts and stops actors of its own, whose mail cannot be traced. `step` must do nothing else.
template <class Step>
void untraced(Step step) {
  AnnotateIgnoreWritesBegin(__FILE__, __LINE__);
  step();
  AnnotateIgnoreWritesEnd(__FILE__, __LINE__);
}

#else

inline caf::mailbox_element_ptr traced(caf::mailbox_element_ptr mail) { return mail; }

template <class Step>
void untraced(Step step) {
  step();
}

#endif

}  // namespace bohm::actors
