#include "engine/plugin/image.h"

#include <elf.h>
#include <fmt/core.h>

#include <optional>

#include "engine/base/bytes.h"
#include "engine/catalog/table.h"
#include "include/bohm/abi.h"

namespace bohm::engine {
namespace {

std::string_view image_part(std::string_view image, std::size_t offset, std::size_t bytes) {
  if (offset > image.size() || bytes > image.size() - offset) {
    throw DefinitionError("the file is cut short or damaged");
  }
  return image.substr(offset, bytes);
}

// Item `index` of the array that starts at `offset`.
template <class T>
T image_item(std::string_view image, std::size_t offset, std::size_t index = 0) {
  return load<T>(image_part(image, offset, (index + 1) * sizeof(T)).data() + index * sizeof(T));
}

Elf64_Ehdr library_header(std::string_view image) {
  if (!image.starts_with(ELFMAG)) throw DefinitionError("it is not a shared library");
  const auto header = image_item<Elf64_Ehdr>(image, 0);
  if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_type != ET_DYN) {
    throw DefinitionError("it is not a 64-bit shared library; build it with -shared -fPIC");
  }
  for (std::size_t at = 0; at < header.e_phnum; ++at) {
    const auto segment = image_item<Elf64_Phdr>(image, header.e_phoff, at);
    image_part(image, segment.p_offset, segment.p_filesz);
  }
  return header;
}

}  // namespace

void prepare_plugin_image(std::string& image) {
  const Elf64_Ehdr header = library_header(image);
  const auto section = [&](std::size_t index) {
    return image_item<Elf64_Shdr>(image, header.e_shoff, index);
  };

  std::optional<std::uint32_t> abi;
  for (std::size_t index = 0; index < header.e_shnum; ++index) {
    const Elf64_Shdr symbols = section(index);
    if (symbols.sh_type != SHT_DYNSYM) continue;
    const Elf64_Shdr strings = section(symbols.sh_link);
    const std::string_view names = image_part(image, strings.sh_offset, strings.sh_size);

    for (std::size_t at = 0; at < symbols.sh_size / sizeof(Elf64_Sym); ++at) {
      auto symbol = image_item<Elf64_Sym>(image, symbols.sh_offset, at);
      if (symbol.st_shndx == SHN_UNDEF) continue;
      if (ELF64_ST_BIND(symbol.st_info) == STB_GNU_UNIQUE) {
        symbol.st_info = ELF64_ST_INFO(STB_WEAK, ELF64_ST_TYPE(symbol.st_info));
        store(image.data() + symbols.sh_offset + at * sizeof symbol, symbol);
      }
      const std::string_view name =
          names.substr(std::min<std::size_t>(symbol.st_name, names.size()));
      if (name.substr(0, name.find('\0')) != "bohm_plugin_abi") continue;
      const Elf64_Shdr home = section(symbol.st_shndx);
      abi = home.sh_type == SHT_NOBITS
                ? 0
                : image_item<std::uint32_t>(image, home.sh_offset + symbol.st_value - home.sh_addr);
    }
  }

  if (!abi) {
    throw DefinitionError(
        "it is not a bohm plugin: it does not export bohm_plugin_abi, as BOHM_PLUGIN would");
  }
  if (*abi != BOHM_PLUGIN_ABI) {
    throw DefinitionError(fmt::format(
        "it was built for plugin ABI version {}, and this bohm has version {}; rebuild it", *abi,
        BOHM_PLUGIN_ABI));
  }
}

}  // namespace bohm::engine
