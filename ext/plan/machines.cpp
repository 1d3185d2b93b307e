#include "plan/machines.hpp"

#include <strings.h>

#include <stdexcept>

#include "runtime/once.hpp"

namespace sfc {
namespace {

struct Description {
  const char* name;
  Features features;
  int cores;
  Index l1d_kib, l2_mib, l3_mib;
  double gigahertz;  // the base clock
  int channels;      // of memory, each 8 bytes wide
  int megatransfers;
};

constexpr Features kWithBf16 = feature::avx2 | feature::avx_vnni | feature::avx512 |
                               feature::avx512_vnni | feature::avx512_bf16;
constexpr Features kWithAmx = kWithBf16 | feature::amx_bf16 | feature::amx_int8;
constexpr Features kWithFp16 = kWithAmx | feature::amx_fp16;
constexpr Features kNeoverseV2 =
    feature::neon | feature::neon_dot | feature::neon_bf16 | feature::sve;

// docs/model.md says where each figure is from. None is fitted to a result.
// clang-format off
constexpr Description kDescriptions[] = {
    // name       features    cores  L1  L2   L3  GHz  memory
    {"emr",       kWithAmx,      64, 48,  2, 320, 1.9,  8, 5600},
    {"gnr",       kWithFp16,    128, 48,  2, 504, 2.0, 12, 8800},
    {"zen5",      kWithBf16,     96, 48,  1, 384, 2.6, 12, 6400},
    {"graviton4", kNeoverseV2,   96, 64,  2,  36, 2.8, 12, 5600},
};
// clang-format on

std::vector<Cpu> describe_all() {
  std::vector<Cpu> cpus;
  for (const Description& d : kDescriptions) {
    cpus.push_back({.name = d.name,
                    .architecture = (d.features & feature::neon) != 0 ? "aarch64" : "x86_64",
                    .features = d.features,
                    .enabled = d.features,
                    .l1d = d.l1d_kib << 10,
                    .l2 = d.l2_mib << 20,
                    .l3 = d.l3_mib << 20,
                    .cores = d.cores,
                    .hertz = d.gigahertz * 1e9,
                    .memory_bytes_per_second = 8e6 * d.channels * d.megatransfers});
  }
  return cpus;
}

}  // namespace

const Cpu& described_machine(std::string_view name) {
  static Once<std::vector<Cpu>> all;
  std::string names;
  for (const Cpu& cpu : all.get(&describe_all)) {
    if (strcasecmp(cpu.name.c_str(), std::string(name).c_str()) == 0) return cpu;
    names.append(names.empty() ? "" : ", ").append(cpu.name);
  }
  throw std::invalid_argument("unknown machine '" + std::string(name) + "'; described: " + names);
}

}  // namespace sfc
