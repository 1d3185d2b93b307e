// The element routines, compiled for the baseline, and the choice between the builds.
#include "elements/arithmetic.hpp"
#include "elements/convert.hpp"
#include "elements/quantize.hpp"
#include "runtime/cpu.hpp"
#include "runtime/once.hpp"

namespace sfc {

extern const ElementRoutines kAvx2Elements;
// These are weak, so that they are null where the build leaves them out.
[[gnu::weak]] void convert_with_avx512(const Matrix&, const Matrix&, Index, Index);
[[gnu::weak]] void interleave_with_avx512(const Lines&, const Layout&, char*, Index);

const ElementRoutines& elements() {
  static Once<ElementRoutines> once;
  return once.get([] {
    ElementRoutines routines{&convert, &interleave, &scale,   &add,
                             &sum,     &activate,   &combine, &quantize};
#if defined(__x86_64__)
    constexpr Features kWithEngine = feature::avx2 | feature::avx512 | feature::avx512_bf16;
    const Features enabled = host_cpu().enabled;
    if ((enabled & feature::avx2) != 0) routines = kAvx2Elements;
    if ((enabled & kWithEngine) == kWithEngine && &interleave_with_avx512 != nullptr) {
      routines.convert = &convert_with_avx512;
      routines.interleave = &interleave_with_avx512;
    }
#endif
    return routines;
  });
}

}  // namespace sfc
