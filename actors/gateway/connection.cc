#include "actors/gateway/connection.h"

#include "actors/gateway/call_reader.h"

namespace bohm::actors {

Request::Request(std::string_view frame) : frame_bytes_(frame.size()) {
  const auto words = kj::arrayPtr(reinterpret_cast<const capnp::word*>(frame.data()),
                                  frame.size() / sizeof(capnp::word));
  // Pointers may lead to the same bytes again and again. This keeps the work in step with the size.
  capnp::ReaderOptions options;
  options.traversalLimitInWords = 4 * words.size() + 1024;
  options.nestingLimit = 3 * schema::MAX_VALUE_DEPTH + 8;  // A map is a list, a field and a value.
  try {
    root_ = message_.emplace(words, options).getRoot<schema::Request>();
    if (root_.isCalls()) calls_ = root_.getCalls();
  } catch (const kj::Exception& error) {
    problem_ = malformed(error);
  }
}

}  // namespace bohm::actors
