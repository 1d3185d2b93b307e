#include "runtime/numa.hpp"

#include <linux/mempolicy.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstdlib>

#include "runtime/system_files.hpp"

namespace sfc {
namespace {

// As in "0-3,8,10-11".
std::vector<int> read_list(const std::string& path) {
  const std::string text = read_line(path);
  std::vector<int> numbers;
  for (const char* next = text.c_str(); *next >= '0' && *next <= '9';) {
    char* end = nullptr;
    const long first = std::strtol(next, &end, 10);
    const long last = *end == '-' ? std::strtol(end + 1, &end, 10) : first;
    for (long number = first; number <= last && number < CPU_SETSIZE; ++number)
      numbers.push_back(static_cast<int>(number));
    next = *end == ',' ? end + 1 : end;
  }
  return numbers;
}

}  // namespace

std::vector<Node> read_nodes(const std::string& root) {
  const std::string folder = root + "/sys/devices/system/node/";
  std::vector<Node> nodes;
  for (const int id : read_list(folder + "online")) {
    Node node{id, read_list(folder + "node" + std::to_string(id) + "/cpulist")};
    if (!node.cpus.empty()) nodes.push_back(std::move(node));
  }
  return nodes;
}

void prefer_node(char* memory, Index bytes, const Node& node) {
  std::array<unsigned long, CPU_SETSIZE / 64> mask{};
  mask[node.id / 64] = 1UL << (node.id % 64);
  syscall(SYS_mbind, memory, bytes, MPOL_PREFERRED, mask.data(), CPU_SETSIZE, MPOL_MF_MOVE);
}

NodeBinding::NodeBinding(const Node* node) {
  if (node == nullptr || sched_getaffinity(0, sizeof previous_, &previous_) != 0) return;
  cpu_set_t allowed;
  CPU_ZERO(&allowed);
  for (const int cpu : node->cpus) {
    if (CPU_ISSET(cpu, &previous_)) CPU_SET(cpu, &allowed);
  }
  bound_ = CPU_COUNT(&allowed) > 0 && sched_setaffinity(0, sizeof allowed, &allowed) == 0;
}

NodeBinding::~NodeBinding() {
  if (bound_) sched_setaffinity(0, sizeof previous_, &previous_);
}

}  // namespace sfc
