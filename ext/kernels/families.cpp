#include "kernels/families.hpp"

#include <strings.h>

#include <stdexcept>

#include "kernels/libxsmm/provider.hpp"

namespace sfc {

// These are weak, so that a kernel file which the build leaves out gives a null pointer.
[[gnu::weak]] extern const KernelSet kAmxKernels, kAmxFp16Kernels, kAvx512Bf16Kernels,
    kAvx512VnniKernels, kAvx512Kernels, kAvxVnniKernels, kAvx2Kernels, kBfmmlaKernels,
    kNeonDotKernels, kNeonKernels, kPortableKernels;

namespace {

constexpr Features kAvx512 = feature::avx2 | feature::avx512;

const char* prepare_amx(const Family& /*family*/) { return request_tile_permission(); }
const char* prepare_libxsmm(const Family& family) { return libxsmm::prepare(*family.set); }

// LIBXSMM comes first for AMX and BFMMLA, on which nothing has been timed. Elsewhere the built-in
// kernel comes first; on x86-64 it has measured faster.
const Family kFamilies[] = {
    {"libxsmm-amx", kAvx512 | feature::amx_bf16, &libxsmm::kAmx, &prepare_libxsmm},
    {"amx", kAvx512 | feature::avx512_vnni | feature::amx_bf16 | feature::amx_int8, &kAmxKernels,
     &prepare_amx},
    {"libxsmm-amxfp16", kAvx512 | feature::amx_fp16, &libxsmm::kAmxFp16, &prepare_libxsmm},
    {"amxfp16", kAvx512 | feature::amx_fp16, &kAmxFp16Kernels, &prepare_amx},
    {"avx512bf16", kAvx512 | feature::avx512_bf16, &kAvx512Bf16Kernels},
    {"libxsmm-avx512bf16", kAvx512 | feature::avx512_bf16, &libxsmm::kAvx512Bf16, &prepare_libxsmm},
    {"avx512vnni", kAvx512 | feature::avx512_vnni, &kAvx512VnniKernels},
    {"avx512", kAvx512, &kAvx512Kernels},
    {"libxsmm-avx512", kAvx512, &libxsmm::kAvx512, &prepare_libxsmm},
    {"avxvnni", feature::avx2 | feature::avx_vnni, &kAvxVnniKernels},
    {"avx2", feature::avx2, &kAvx2Kernels},
    {"libxsmm-avx2", feature::avx2, &libxsmm::kAvx2, &prepare_libxsmm},
    {"libxsmm-bfmmla", feature::neon_bf16 | feature::sve, &libxsmm::kBfmmla, &prepare_libxsmm},
    {"bfmmla", feature::neon_bf16, &kBfmmlaKernels},
    {"neondot", feature::neon_dot, &kNeonDotKernels},
    {"neon", feature::neon, &kNeonKernels},
    {"libxsmm-sve", feature::sve, &libxsmm::kSve, &prepare_libxsmm},
    {"libxsmm-neon", feature::neon, &libxsmm::kNeon, &prepare_libxsmm},
    {"portable", 0, &kPortableKernels},
};

std::string joined(const std::vector<std::string>& words) {
  std::string text;
  for (const std::string& word : words) text += (text.empty() ? "" : ", ") + word;
  return text;
}

}  // namespace

std::span<const Family> families() { return kFamilies; }

const char* prepare_here(const Family& family) {
  return family.prepare != nullptr ? family.prepare(family) : nullptr;
}

std::string why_unusable(const Family& family, const Cpu& cpu, Prepare prepare) {
  if (const Features absent = family.needs & ~cpu.features; absent != 0) {
    return "the CPU lacks " + joined(feature_names(absent));
  }
  if (const Features disabled = family.needs & ~cpu.enabled; disabled != 0) {
    return "the operating system has not enabled " + joined(feature_names(disabled));
  }
  if (family.set == nullptr) return "not built: the compiler does not support it";
  const char* obstacle = prepare(family);
  return obstacle != nullptr ? obstacle : "";
}

const Family& usable_family(std::string_view name) {
  for (const Family& family : families()) {
    if (strcasecmp(family.name, std::string(name).c_str()) != 0) continue;
    const std::string reason = why_unusable(family, host_cpu());
    if (reason.empty()) return family;
    throw std::invalid_argument("kernel '" + std::string(name) + "' is unusable here: " + reason);
  }
  std::vector<std::string> usable;
  for (const Family& family : families()) {
    if (why_unusable(family, host_cpu()).empty()) usable.emplace_back(family.name);
  }
  throw std::invalid_argument("unknown kernel '" + std::string(name) +
                              "'; usable here: " + joined(usable));
}

}  // namespace sfc
