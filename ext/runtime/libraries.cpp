#include "runtime/libraries.hpp"

#include <dlfcn.h>
#include <link.h>

#include <algorithm>
#include <fstream>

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

}  // namespace

std::vector<LoadedLibrary> LoadedLibrary::where(const std::function<bool(const ElfTables&)>& test) {
  std::vector<LoadedLibrary> found;
  for_each_library([&](const dl_phdr_info& info) {
    if (const ElfTables tables(info); test(tables)) found.push_back(LoadedLibrary(tables));
    return false;
  });
  // This also waits for any thread that is still loading the library.
  for (LoadedLibrary& library : found)
    library.handle_ = dlopen(library.path_.c_str(), RTLD_LAZY | RTLD_NOLOAD);
  // Meanwhile a library may have been unloaded, and another may have taken its path.
  std::erase_if(found, [](const LoadedLibrary& library) {
    link_map* map = nullptr;
    return library.handle_ == nullptr || dlinfo(library.handle_, RTLD_DI_LINKMAP, &map) != 0 ||
           map->l_addr != library.tables_.base();
  });
  return found;
}

std::vector<LoadedLibrary> LoadedLibrary::matching(std::string_view part) {
  return where([&](const ElfTables& library) {
    const auto has_part = [&](std::string_view text) {
      return text.find(part) != std::string_view::npos;
    };
    return has_part(library.path()) || has_part(library.soname());
  });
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

std::vector<ImportSlot> LoadedLibrary::slots(bool (*is_wanted)(const char* name)) const {
  std::vector<ImportSlot> found = tables_.slots(is_wanted);
  for (ImportSlot& slot : found) {
    slot.value = slot.read();
    const bool holds_stub =
        slot.may_be_lazy && tables_.contains(slot.value) && slot.value != find_exported(slot.name);
    slot.target = holds_stub ? resolve(slot.name) : slot.value;
  }
  return found;
}

// The loader looks among the global symbols and among the library's dependencies. Which come first
// depends on how the library was opened, so if the two disagree we cannot tell.
void* LoadedLibrary::resolve(const char* name) const {
  void* const global = dlsym(dlopen(nullptr, RTLD_LAZY), name);
  void* const local = find_exported(name);
  if (global == nullptr || local == nullptr) return global != nullptr ? global : local;
  return global == local ? global : nullptr;
}

void* LoadedLibrary::find_hidden(std::string_view name) const {
  std::ifstream file(path_, std::ios::binary);
  // The notes hold the linker's hash of the contents.
  std::vector<char> notes;
  for (const auto& segment : tables_.segments()) {
    if (segment.p_type != PT_NOTE || segment.p_align != 4) continue;
    notes = read_array<char>(file, segment.p_offset, segment.p_filesz);
    if (!std::equal(notes.begin(), notes.end(), at_address(tables_.base() + segment.p_vaddr)))
      return nullptr;
  }
  const auto header = read_array<ElfW(Ehdr)>(file, 0, 1);
  if (notes.empty() || header.empty()) return nullptr;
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
        return at_address(tables_.base() + symbol.st_value);
    }
  }
  return nullptr;
}

}  // namespace sfc
