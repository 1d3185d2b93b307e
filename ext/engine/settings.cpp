#include "engine/settings.hpp"

#include <strings.h>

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

}  // namespace

const Settings& settings() {
  static Once<Settings> once;
  return once.get([] { return Settings{read_kernel(), read_verbose()}; });
}

}  // namespace sfc
