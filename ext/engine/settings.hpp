// The process-wide defaults that environment variables set. They are read once.
#pragma once

#include "core/product.hpp"

namespace sfc {

struct Settings {
  const Family* kernel = nullptr;       // SFC_BLAS_KERNEL
  bool verbose = false;                 // SFC_BLAS_VERBOSE
  Tuning tuning = Tuning::model;        // SFC_BLAS_TUNING
  const Family* with_leaves = nullptr;  // `kernel` if it has leaves, and else the best that has
  const Family* direct = nullptr;       // the same, but null if `kernel` has none; see direct.hpp
};

const Settings& settings();

}  // namespace sfc
