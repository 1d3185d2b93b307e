#include "runtime/numa.hpp"

#include <linux/mempolicy.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>

namespace sfc {

void prefer_node(char* memory, Index bytes, const Node& node) {
  std::array<unsigned long, CPU_SETSIZE / 64> mask{};
  mask[node.id / 64] = 1UL << (node.id % 64);
  syscall(SYS_mbind, memory, bytes, MPOL_PREFERRED, mask.data(), CPU_SETSIZE, MPOL_MF_MOVE);
}

}  // namespace sfc
