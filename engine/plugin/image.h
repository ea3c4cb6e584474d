// A plugin's bytes, before the dynamic loader sees them.
#pragma once

#include <string>

namespace bohm::engine {

// Throws DefinitionError unless `image` is a whole shared library that exports our ABI version. So
// none of a wrong file's code runs, and a file that is half copied cannot crash the loader.
//
// It also makes GCC's "unique" symbols weak. The loader shares those across the process and never
// unloads their library, so a rebuilt plugin would get the static variables of the one before.
void prepare_plugin_image(std::string& image);

}  // namespace bohm::engine
