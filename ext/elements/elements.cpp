// The element routines, compiled for the baseline, and the choice between the builds.
#include "elements/arithmetic.hpp"
#include "elements/convert.hpp"
#include "runtime/cpu.hpp"

namespace sfc {

extern const ElementRoutines kAvx2Elements;

const ElementRoutines& elements() {
#if defined(__x86_64__)
  if ((host_cpu().enabled & feature::avx2) != 0) return kAvx2Elements;
#endif
  static constexpr ElementRoutines kBaseline{&convert, &interleave, &scale,
                                             &add,     &activate,   &combine};
  return kBaseline;
}

}  // namespace sfc
