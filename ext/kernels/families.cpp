#include "kernels/families.hpp"

#include <strings.h>

#include <stdexcept>

namespace sfc {

// Weak, so that a kernel file that the build leaves out is a null pointer.
[[gnu::weak]] extern const KernelSet kAvx512Kernels, kAvx2Kernels, kNeonKernels, kPortableKernels;

namespace {

const Family kFamilies[] = {
    {"avx512", feature::avx2 | feature::avx512, &kAvx512Kernels},
    {"avx2", feature::avx2, &kAvx2Kernels},
    {"neon", feature::neon, &kNeonKernels},
    {"portable", 0, &kPortableKernels},
};

std::string joined(const std::vector<std::string>& words) {
  std::string text;
  for (const std::string& word : words) text += (text.empty() ? "" : ", ") + word;
  return text;
}

}  // namespace

std::span<const Family> families() { return kFamilies; }

std::string why_unusable(const Family& family, const Cpu& cpu) {
  if (const Features absent = family.needs & ~cpu.features; absent != 0) {
    return "the CPU lacks " + joined(feature_names(absent));
  }
  if (const Features disabled = family.needs & ~cpu.enabled; disabled != 0) {
    return "the operating system has not enabled " + joined(feature_names(disabled));
  }
  return family.set == nullptr ? "not built: the compiler does not support it" : "";
}

const Family& usable_family(std::string_view name) {
  std::vector<std::string> usable;
  for (const Family& family : families()) {
    const std::string reason = why_unusable(family, host_cpu());
    if (strcasecmp(family.name, std::string(name).c_str()) == 0) {
      if (reason.empty()) return family;
      throw std::invalid_argument("kernel '" + std::string(name) + "' is unusable here: " + reason);
    }
    if (reason.empty()) usable.emplace_back(family.name);
  }
  throw std::invalid_argument("unknown kernel '" + std::string(name) +
                              "'; usable here: " + joined(usable));
}

}  // namespace sfc
