// The element routines, compiled for the baseline, and the choice between the builds.
#include "elements/activations.hpp"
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
[[gnu::weak]] void activate_with_avx512(const Block&, Activation);

const ElementRoutines& elements() {
  static Once<ElementRoutines> once;
  return once.get([] {
    ElementRoutines routines{&convert,  &interleave, &scale,    &add,       &sum,
                             &activate, &combine,    &quantize, &dequantize};
#if defined(__x86_64__)
    const auto has = [](Features all) { return (host_cpu().enabled & all) == all; };
    if (has(feature::avx2)) routines = kAvx2Elements;
    if (has(feature::avx2 | feature::avx512) && &interleave_with_avx512 != nullptr) {
      routines.interleave = &interleave_with_avx512;
      routines.activate = &activate_with_avx512;
      if (has(feature::avx512_bf16)) routines.convert = &convert_with_avx512;
    }
#endif
    return routines;
  });
}

}  // namespace sfc
