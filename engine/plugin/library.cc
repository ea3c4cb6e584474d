#include "engine/plugin/library.h"

#include <dlfcn.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/catalog/table.h"

namespace bohm::engine {
namespace {

kj::AutoCloseFd copy_to_memory_file(const std::string& name, std::string_view bytes) {
  const auto fail = [] {
    throw DefinitionError("cannot copy it to memory: " + std::generic_category().message(errno));
  };
  constexpr std::size_t max_label_bytes = 200;
  kj::AutoCloseFd file(memfd_create(clip(name, max_label_bytes).c_str(), MFD_CLOEXEC));
  if (file.get() < 0) fail();
  while (!bytes.empty()) {
    const ssize_t written = write(file.get(), bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) fail();
    if (written > 0) bytes.remove_prefix(written);
  }
  return file;
}

}  // namespace

SharedLibrary::SharedLibrary(const std::string& name, std::string_view image)
    : file_(copy_to_memory_file(name, image)),
      path_(fmt::format("/proc/self/fd/{}", file_.get())),
      // Every symbol is bound now, so that a missing one cannot end the process in a call.
      handle_(dlopen(path_.c_str(), RTLD_NOW | RTLD_LOCAL)) {
  if (handle_ != nullptr) return;
  std::string_view why = dlerror();
  if (why.starts_with(path_ + ": ")) why.remove_prefix(path_.size() + 2);
  throw DefinitionError("cannot load it: " + clip(why, max_reason_bytes));
}

SharedLibrary::~SharedLibrary() {
  dlclose(handle_);
  // A library can outlast that, as one does whose thread_local objects have yet to be destroyed.
  if (void* const resident = dlopen(path_.c_str(), RTLD_NOW | RTLD_NOLOAD)) {
    dlclose(resident);
    file_.release();
  }
}

void* SharedLibrary::symbol(const char* name) const {
  void* const address = dlsym(handle_, name);
  if (address == nullptr) throw DefinitionError(fmt::format("it does not export {}", name));
  return address;
}

}  // namespace bohm::engine
