// The BLAS and LAPACK libraries whose routines we replace: OpenBLAS, and whatever has the names of
// the reference libraries. A vendor's library, such as the MKL inside PyTorch, may be as fast as we
// are, and may change the width of its integers while it runs.
#pragma once

#include <vector>

#include "binding/names.hpp"
#include "runtime/libraries.hpp"

namespace sfc::binding {

bool is_host(const ElfTables& library);

// Those that are loaded now.
class Hosts {
 public:
  // Returns null if the routine at this address is a host's, and takes the integers that its name
  // suggests.
  const char* why_not_replaced(const void* routine, const Name& name) const;

 private:
  std::vector<LoadedLibrary> libraries_ = LoadedLibrary::where(is_host);
};

}  // namespace sfc::binding
