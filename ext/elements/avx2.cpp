// The element routines, compiled for AVX2.
#include "elements/activations.hpp"
#include "elements/arithmetic.hpp"
#include "elements/convert.hpp"
#include "elements/quantize.hpp"

namespace sfc {

extern const ElementRoutines kAvx2Elements{&convert,  &interleave, &scale,    &add,       &sum,
                                           &activate, &combine,    &quantize, &dequantize};

}  // namespace sfc
