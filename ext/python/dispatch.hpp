// How a product from Python reaches the engine.
#pragma once

#include "engine/engine.hpp"
#include "engine/float_flags.hpp"
#include "runtime/threads.hpp"
#include "strassen/strassen.hpp"

namespace sfc::python {

// Multiplies on the engine, or through Strassen's algorithm if that is allowed and gains.
inline void multiply_as_configured(const Product& product, const Batch& batch,
                                   const Options& options, Interrupt::Check check) {
  if (options.strassen && strassen::multiply_if_faster(product, batch, options, check)) return;
  multiply(product, batch, options, check);
}

// The same, for a caller that reports floating-point errors.
inline void multiply_with_true_flags(const Product& product, const Batch& batch,
                                     const Options& options, Interrupt::Check check) {
  const int before = raised_float_errors();
  multiply_as_configured(product, batch, options, check);
  clear_false_flags(before, product, batch);
}

// This one may also borrow OpenBLAS's threads. As in NumPy, Ctrl-C waits for it to finish.
inline void multiply_for_numpy(const Product& product, const Batch& batch, const Options& options) {
  const HostPreference host(Host::openblas);
  multiply_with_true_flags(product, batch, options, nullptr);
}

}  // namespace sfc::python
