// A shared library that is loaded from memory, so what later happens to its file cannot touch it.
#pragma once

#include <kj/io.h>

#include <string>
#include <string_view>

namespace bohm::engine {

class SharedLibrary {
 public:
  // `name` labels it in /proc/PID/maps. Throws DefinitionError.
  SharedLibrary(const std::string& name, std::string_view image);
  SharedLibrary(const SharedLibrary&) = delete;
  SharedLibrary& operator=(const SharedLibrary&) = delete;
  ~SharedLibrary();

  // Throws DefinitionError if there is none.
  [[nodiscard]] void* symbol(const char* name) const;

 private:
  // The loader knows a library by its path, which holds this number. So the file stays open for as
  // long as the library is loaded, or the next plugin to get the number would be taken for this
  // one.
  kj::AutoCloseFd file_;
  std::string path_;
  void* handle_ = nullptr;
};

}  // namespace bohm::engine
