#include "engine/settings.hpp"

#include <strings.h>

#include <algorithm>
#include <stdexcept>

#include "kernels/families.hpp"
#include "runtime/once.hpp"
#include "runtime/system_files.hpp"
#include "runtime/warnings.hpp"

namespace sfc {
namespace {

const Family* read_kernel() {
  const std::string name = read_variable("SFC_BLAS_KERNEL");
  try {
    return name.empty() ? nullptr : &usable_family(name);
  } catch (const std::invalid_argument& error) {
    warn("ignoring SFC_BLAS_KERNEL=" + name + ": " + error.what());
    return nullptr;
  }
}

bool read_verbose() {
  const std::string text = read_variable("SFC_BLAS_VERBOSE");
  for (const char* word : {"1", "true", "yes", "on"}) {
    if (strcasecmp(word, text.c_str()) == 0) return true;
  }
  for (const char* word : {"", "0", "false", "no", "off"}) {
    if (strcasecmp(word, text.c_str()) == 0) return false;
  }
  warn("ignoring SFC_BLAS_VERBOSE=" + text + ": expected 0 or 1");
  return false;
}

Tuning read_tuning() {
  const std::string text = read_variable("SFC_BLAS_TUNING");
  if (strcasecmp(text.c_str(), "nearest") == 0) return Tuning::nearest;
  if (strcasecmp(text.c_str(), "exhaustive") == 0) return Tuning::exhaustive;
  if (!text.empty() && strcasecmp(text.c_str(), "model") != 0)
    warn("ignoring SFC_BLAS_TUNING=" + text + ": expected model, nearest or exhaustive");
  return Tuning::model;
}

Settings read_settings() {
  const Family* kernel = read_kernel();
  const Family& best = *std::ranges::find_if(families(), [](const Family& family) {
    return family.has_leaves() && (family.needs & ~host_cpu().enabled) == 0;
  });
  const Family* with_leaves = kernel != nullptr && kernel->has_leaves() ? kernel : &best;
  return {kernel, read_verbose(), read_tuning(), with_leaves,
          kernel == nullptr || kernel == with_leaves ? with_leaves : nullptr};
}

}  // namespace

const Settings& settings() {
  static Once<Settings> once;
  return once.get(read_settings);
}

}  // namespace sfc
