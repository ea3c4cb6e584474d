// An application, as it is kept with the data. Replay must run each call as it first ran.
#pragma once

#include "engine/procedure/procedure.h"
#include "engine/storage/format.h"

namespace bohm::engine {

// In the order of their ids. It compiles them.
[[nodiscard]] std::vector<std::string> names_of_procedures(const Application& application);

void write_application(capnp::MessageBuilder& message, const Application& application);
void add_application(FileEncoder& out, const Application& application);

struct StoredApplication {
  std::shared_ptr<const Application> application;
  std::vector<std::string> procedures;  // As the batches that follow it number them.
};

// Its tables take over the rows of those of `earlier`, if there is one. The embedding program's own
// procedures cannot be stored, so it gets those of `modules` that it had, by name.
// Throws DefinitionError or kj::Exception.
[[nodiscard]] StoredApplication read_application_record(
    std::string_view record, const std::shared_ptr<const Application>& earlier,
    const std::vector<Module>& modules);

}  // namespace bohm::engine
