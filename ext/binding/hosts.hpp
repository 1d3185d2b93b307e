// The BLAS and LAPACK libraries whose routines we replace: OpenBLAS, and whatever has the names of
// the reference libraries. A vendor's library, such as the MKL inside PyTorch, may be as fast as we
// are, and may change the width of its integers while it runs.
#pragma once

#include <map>
#include <tuple>
#include <vector>

#include "binding/names.hpp"
#include "runtime/libraries.hpp"

namespace sfc::binding {

bool is_host(const ElfTables& library);

struct Host {
  const char* why_not_replaced = nullptr;
  // Equal for libraries that are parts of one OpenBLAS, as Debian's three are.
  const void* identity = nullptr;
};

// Those that are loaded now.
class Hosts {
 public:
  // Describes the library that has this symbol at this address. It can be replaced only if it takes
  // the integers that the name suggests.
  Host of(const char* symbol, const void* routine, const Name& name);

 private:
  std::vector<LoadedLibrary> libraries_ = LoadedLibrary::where(is_host);
  std::map<std::tuple<const LoadedLibrary*, std::string_view, bool>, Host> known_;
};

}  // namespace sfc::binding
