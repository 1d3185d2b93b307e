// The shared libraries of this process, for finding other runtimes' threads without linking to
// them.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace sfc {

// A handle on a library that is already loaded, which keeps it loaded.
class LoadedLibrary {
 public:
  // Returns the libraries whose path contains `part`.
  static std::vector<LoadedLibrary> matching(std::string_view part);

  // Returns a count that rises whenever the process loads a library. It makes no system call.
  static std::uint64_t loads();

  bool operator==(const LoadedLibrary& other) const { return handle_ == other.handle_; }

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

  // Returns what the loader has bound the library's reference to a symbol to, if it takes that
  // symbol's address. Otherwise, and for a weak symbol that nobody defines, it is null.
  template <class T>
  T* imported(std::string_view name) const {
    return reinterpret_cast<T*>(find_imported(name));
  }

 private:
  void* find_imported(std::string_view name) const;
  void* find_exported(const char* name) const;
  void* find_hidden(std::string_view name) const;

  std::string path_;
  std::uintptr_t base_ = 0;
  std::string build_notes_;  // these hold the linker's hash of the contents
  std::uintptr_t build_notes_offset_ = 0;
  void* handle_ = nullptr;
};

}  // namespace sfc
