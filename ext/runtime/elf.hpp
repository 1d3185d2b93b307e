// The tables of a loaded library that elf(5) documents: its segments, its name and its relocations.
#pragma once

#include <link.h>

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace sfc {

// A word of a library in which the loader puts the address of a symbol.
struct ImportSlot {
  const char* name;
  void** address;
  bool is_read_only;  // The loader has protected its page since.
  bool may_be_lazy;   // It may hold the address of a stub that resolves it at the first call.
  void* value = nullptr;
  void* target = nullptr;  // the symbol's address; null if that is not certain

  void* read() const;

  // Changes the slot if it holds `expected`. Returns false if its page cannot be written.
  bool replace(void* expected, void* desired) const;
};

class ElfTables {
 public:
  explicit ElfTables(const dl_phdr_info& library);

  const char* path() const { return path_; }
  std::uintptr_t base() const { return base_; }
  std::span<const ElfW(Phdr)> segments() const { return segments_; }
  std::string_view soname() const;
  bool contains(const void* address) const;

  // Lists the slots whose names pass the test. It reads none, so they lack `value` and `target`.
  std::vector<ImportSlot> slots(bool (*is_wanted)(const char* name)) const;

 private:
  std::uintptr_t value_of(ElfW(Sxword) tag) const;
  const char* table(ElfW(Sxword) tag) const;
  const ElfW(Phdr) * segment_at(std::uintptr_t address, ElfW(Word) type) const;

  const char* path_;
  std::uintptr_t base_;
  std::span<const ElfW(Phdr)> segments_;
  const ElfW(Dyn) * dynamic_ = nullptr;
};

// NOLINTNEXTLINE(performance-no-int-to-ptr): the loader gives addresses as numbers
inline char* at_address(std::uintptr_t address) { return reinterpret_cast<char*>(address); }

}  // namespace sfc
