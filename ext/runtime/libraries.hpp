// The shared libraries of this process, for using and rebinding them without linking to them.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/elf.hpp"

namespace sfc {

// A handle on a library that is already loaded, which keeps it loaded.
class LoadedLibrary {
 public:
  // Returns the libraries that pass the test, which must not call the loader.
  static std::vector<LoadedLibrary> where(const std::function<bool(const ElfTables&)>& test);

  // Returns the libraries whose path or own name contains `part`. Conda's OpenBLAS is loaded
  // through a link that is called libblas.
  static std::vector<LoadedLibrary> matching(std::string_view part);

  // Returns a count that rises whenever the process loads a library. It makes no system call.
  static std::uint64_t loads();

  bool operator==(const LoadedLibrary& other) const { return handle_ == other.handle_; }

  const std::string& path() const { return path_; }
  const ElfTables& tables() const { return tables_; }

  // Returns the slots whose names pass the test, each with what it holds and where that leads.
  std::vector<ImportSlot> slots(bool (*is_wanted)(const char* name)) const;

  // Null if there is no such symbol.
  template <class T>
  T* exported(const char* name) const {
    return reinterpret_cast<T*>(find_exported(name));
  }

  // Also looks in the file's own symbol table, unless that is stripped or the file has changed.
  template <class T>
  T* exported_or_hidden(const char* name) const {
    void* address = find_exported(name);
    return reinterpret_cast<T*>(address != nullptr ? address : find_hidden(name));
  }

 private:
  explicit LoadedLibrary(const ElfTables& tables) : tables_(tables), path_(tables.path()) {}

  void* find_exported(const char* name) const;
  void* find_hidden(std::string_view name) const;
  void* resolve(const char* name) const;

  ElfTables tables_;
  std::string path_;
  void* handle_ = nullptr;
};

}  // namespace sfc
