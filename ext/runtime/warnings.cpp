#include "runtime/warnings.hpp"

#include <utility>

#include "runtime/once.hpp"

namespace sfc {
namespace {

std::atomic<bool> pending{false};

std::vector<std::string>& queue() {
  static Once<std::vector<std::string>> messages;
  return messages.get([] { return std::vector<std::string>(); });
}

}  // namespace

void warn(std::string message) {
  const std::lock_guard lock(state_mutex());
  queue().push_back(std::move(message));
  pending = true;
}

bool has_warnings() { return pending.load(std::memory_order_relaxed); }

std::vector<std::string> take_warnings() {
  const std::lock_guard lock(state_mutex());
  pending = false;
  return std::exchange(queue(), {});
}

}  // namespace sfc
