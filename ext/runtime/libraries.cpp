#include "runtime/libraries.hpp"

#include <dlfcn.h>
#include <link.h>

#include <fstream>
#include <span>

#include "runtime/once.hpp"

namespace sfc {
namespace {

// Calls `visit(library)` until it returns true.
template <class Visit>
void for_each_library(Visit visit) {
  // A child forked during this loop would inherit the loader's lock while it is held.
  const std::lock_guard lock(state_mutex());
  dl_iterate_phdr([](dl_phdr_info* library, std::size_t /*size*/,
                     void* context) { return (*static_cast<Visit*>(context))(*library) ? 1 : 0; },
                  &visit);
}

// Reads an array from the file. The result is empty if the file is too short.
template <class T>
std::vector<T> read_array(std::ifstream& file, std::uint64_t offset, std::uint64_t count) {
  std::vector<T> items(count);
  file.seekg(static_cast<std::streamoff>(offset));
  file.read(reinterpret_cast<char*>(items.data()), static_cast<std::streamsize>(count * sizeof(T)));
  return file ? items : std::vector<T>();
}

// NOLINTNEXTLINE(performance-no-int-to-ptr): the loader gives addresses as numbers
char* at_address(std::uintptr_t address) { return reinterpret_cast<char*>(address); }

}  // namespace

std::vector<LoadedLibrary> LoadedLibrary::matching(std::string_view part) {
  std::vector<LoadedLibrary> found;
  for_each_library([&](const dl_phdr_info& info) {
    if (std::string_view(info.dlpi_name).find(part) == std::string_view::npos) return false;
    LoadedLibrary& library = found.emplace_back();
    library.path_ = info.dlpi_name;
    library.base_ = info.dlpi_addr;
    for (const auto& segment : std::span(info.dlpi_phdr, info.dlpi_phnum)) {
      if (segment.p_type != PT_NOTE || segment.p_align != 4) continue;
      library.build_notes_.assign(at_address(info.dlpi_addr + segment.p_vaddr), segment.p_filesz);
      library.build_notes_offset_ = segment.p_offset;
    }
    return false;
  });
  for (LoadedLibrary& library : found)
    library.handle_ = dlopen(library.path_.c_str(), RTLD_LAZY | RTLD_NOLOAD);
  std::erase_if(found, [](const LoadedLibrary& library) { return library.handle_ == nullptr; });
  return found;
}

std::uint64_t LoadedLibrary::loads() {
  std::uint64_t count = 0;
  for_each_library([&](const dl_phdr_info& info) {
    count = info.dlpi_adds;
    return true;
  });
  return count;
}

void* LoadedLibrary::find_exported(const char* name) const { return dlsym(handle_, name); }

void* LoadedLibrary::find_imported(std::string_view name) const {
  link_map* map = nullptr;
  if (dlinfo(handle_, RTLD_DI_LINKMAP, &map) != 0) return nullptr;
  const auto value_of = [&](ElfW(Sxword) tag) -> std::uintptr_t {
    const ElfW(Dyn)* entry = map->l_ld;
    while (entry->d_tag != tag && entry->d_tag != DT_NULL) ++entry;
    return entry->d_tag == tag ? entry->d_un.d_ptr : 0;
  };
  // Some loaders leave these addresses relative to the library.
  const auto table = [&](ElfW(Sxword) tag) {
    return at_address(value_of(tag) + (value_of(tag) < base_ ? base_ : 0));
  };
  const auto* const symbols = reinterpret_cast<const ElfW(Sym)*>(table(DT_SYMTAB));
  const char* const names = table(DT_STRTAB);
  for (const auto& relocation : std::span(reinterpret_cast<const ElfW(Rela)*>(table(DT_RELA)),
                                          value_of(DT_RELASZ) / sizeof(ElfW(Rela)))) {
    if (name == names + symbols[ELF64_R_SYM(relocation.r_info)].st_name)
      return *reinterpret_cast<void**>(at_address(base_ + relocation.r_offset));
  }
  return nullptr;
}

void* LoadedLibrary::find_hidden(std::string_view name) const {
  std::ifstream file(path_, std::ios::binary);
  const auto notes = read_array<char>(file, build_notes_offset_, build_notes_.size());
  const auto header = read_array<ElfW(Ehdr)>(file, 0, 1);
  if (notes.empty() || header.empty() || build_notes_ != std::string(notes.begin(), notes.end()))
    return nullptr;
  const auto sections = read_array<ElfW(Shdr)>(file, header[0].e_shoff, header[0].e_shnum);
  for (const auto& table : sections) {
    if (table.sh_type != SHT_SYMTAB || table.sh_link >= sections.size()) continue;
    const auto& strings = sections[table.sh_link];
    const auto names = read_array<char>(file, strings.sh_offset, strings.sh_size);
    if (names.empty() || names.back() != '\0') continue;
    for (const auto& symbol :
         read_array<ElfW(Sym)>(file, table.sh_offset, table.sh_size / sizeof(ElfW(Sym)))) {
      if (symbol.st_shndx != SHN_UNDEF && symbol.st_name < names.size() &&
          name == &names[symbol.st_name])
        return at_address(base_ + symbol.st_value);
    }
  }
  return nullptr;
}

}  // namespace sfc
