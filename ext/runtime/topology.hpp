// What the CPUs of an affinity mask share: cores, caches and NUMA nodes. It is plain data, so that
// choices made from it can be tested for any machine. Empty, it says that nothing is shared.
#pragma once

#include <sched.h>

#include <string>
#include <vector>

#include "runtime/numa.hpp"

namespace sfc {

struct Topology {
  int cpus = 0;
  int cores = 0;
  int l2_caches = 0;
  std::vector<Node> nodes{};  // each with its CPUs of the mask, and none without
  // By a CPU's number, its place in a row where those that share something stand together. Empty
  // if any row is as good as another.
  std::vector<int> places{};
  // By place, the part of the whole speed that lies before it. Empty if all are equally fast.
  std::vector<double> speed_before{};

  // Linux fills the cores before their siblings. More threads than CPUs imagine another machine.
  int threads_on_a_core(int threads) const { return sharers(threads, cores); }
  int threads_on_an_l2(int threads) const { return sharers(threads, l2_caches); }

 private:
  int sharers(int threads, int units) const {
    return threads > cpus ? 1 : static_cast<int>(ceil_div(threads, units));
  }
};

// `root` is prefixed to every path.
Topology read_topology(const cpu_set_t& mask, const std::string& root = "");

}  // namespace sfc
