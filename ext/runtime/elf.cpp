#include "runtime/elf.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>

namespace sfc {
namespace {

std::uintptr_t page_of(std::uintptr_t address) { return address - address % getpagesize(); }

}  // namespace

void* ImportSlot::read() const { return std::atomic_ref(*address).load(); }

bool ImportSlot::replace(void* expected, void* desired) const {
  char* const page = at_address(page_of(reinterpret_cast<std::uintptr_t>(address)));
  if (is_read_only && mprotect(page, 1, PROT_READ | PROT_WRITE) != 0) return false;
  std::atomic_ref(*address).compare_exchange_strong(expected, desired);
  if (is_read_only) mprotect(page, 1, PROT_READ);
  return true;
}

ElfTables::ElfTables(const dl_phdr_info& library)
    : path_(library.dlpi_name),
      base_(library.dlpi_addr),
      segments_(library.dlpi_phdr, library.dlpi_phnum) {
  for (const auto& segment : segments_) {
    if (segment.p_type == PT_DYNAMIC)
      dynamic_ = reinterpret_cast<const ElfW(Dyn)*>(at_address(base_ + segment.p_vaddr));
  }
}

std::string_view ElfTables::soname() const {
  return value_of(DT_SONAME) != 0 ? table(DT_STRTAB) + value_of(DT_SONAME) : "";
}

bool ElfTables::contains(const void* address) const {
  return segment_at(reinterpret_cast<std::uintptr_t>(address), PT_LOAD) != nullptr;
}

std::vector<ImportSlot> ElfTables::slots(bool (*is_wanted)(const char* name)) const {
  const auto relocations = [&](ElfW(Sxword) start, ElfW(Sxword) bytes) {
    return std::span(reinterpret_cast<const ElfW(Rela)*>(table(start)),
                     value_of(bytes) / sizeof(ElfW(Rela)));
  };
  const auto* const symbols = reinterpret_cast<const ElfW(Sym)*>(table(DT_SYMTAB));
  const char* const names = table(DT_STRTAB);
  std::vector<ImportSlot> found;
  const auto add = [&](std::span<const ElfW(Rela)> some, bool are_calls) {
    for (const auto& relocation : some) {
      const char* const name = names + symbols[ELF64_R_SYM(relocation.r_info)].st_name;
      if (!is_wanted(name)) continue;
      const std::uintptr_t address = base_ + relocation.r_offset;
      const auto* const loaded = segment_at(address, PT_LOAD);
      if (loaded == nullptr || (loaded->p_flags & PF_W) == 0 || address % sizeof(void*) != 0)
        continue;
      // The loader protects whole pages, and so leaves the last part of this segment writable.
      const auto* const fixed = segment_at(address, PT_GNU_RELRO);
      const bool is_read_only =
          fixed != nullptr && address < page_of(base_ + fixed->p_vaddr + fixed->p_memsz);
      found.push_back(
          {name, reinterpret_cast<void**>(at_address(address)), is_read_only, are_calls});
    }
  };
  // Most relocations name no symbol, and the linker puts those first.
  const auto of_data = relocations(DT_RELA, DT_RELASZ);
  add(of_data.subspan(std::min<std::size_t>(value_of(DT_RELACOUNT), of_data.size())), false);
  if (value_of(DT_PLTREL) == DT_RELA) add(relocations(DT_JMPREL, DT_PLTRELSZ), true);
  return found;
}

// Returns zero if the library has no such entry.
std::uintptr_t ElfTables::value_of(ElfW(Sxword) tag) const {
  for (const auto* entry = dynamic_; entry != nullptr && entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == tag) return entry->d_un.d_ptr;
  }
  return 0;
}

// Some loaders leave these addresses relative to the library.
const char* ElfTables::table(ElfW(Sxword) tag) const {
  return at_address(value_of(tag) + (value_of(tag) < base_ ? base_ : 0));
}

const ElfW(Phdr) * ElfTables::segment_at(std::uintptr_t address, ElfW(Word) type) const {
  const auto found = std::ranges::find_if(segments_, [&](const auto& segment) {
    return segment.p_type == type && address - base_ - segment.p_vaddr < segment.p_memsz;
  });
  return found != segments_.end() ? &*found : nullptr;
}

}  // namespace sfc
