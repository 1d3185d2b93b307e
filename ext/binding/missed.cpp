#include "binding/missed.hpp"

#include <string>
#include <utility>

#include "core/fortran.hpp"
#include "engine/record.hpp"

namespace sfc::binding {
namespace {

constexpr std::size_t kWatchers = 256;
constexpr std::size_t kWords = 27;  // as `zhegvx` takes

struct Watched {
  std::atomic<void*> routine;
  char description[24];
};
std::array<Watched, kWatchers> watched;

[[gnu::noinline]] void run_watched(const Watched& what, const Words<kWords>& words) {
  if (!is_recording()) return call_fortran(what.routine, words);
  const auto start = Clock::now();
  call_fortran(what.routine, words);
  record_call(what.description, seconds_since(start));
}

template <std::size_t kWhich, class... Word>
void watcher(Word... words) {
  run_watched(watched[kWhich], {words...});
}

template <class... Word, std::size_t... kWhich>
void* nth_watcher(std::size_t which, std::index_sequence<kWhich...> /*all*/, Word... /*words*/) {
  static constexpr std::array kAll{&watcher<kWhich, Word...>...};
  return reinterpret_cast<void*>(kAll[which]);
}

}  // namespace

void* watcher_of(void* routine, std::string_view name) {
  for (std::size_t which = 0; which < kWatchers; ++which) {
    Watched& entry = watched[which];
    if (entry.routine == nullptr) {
      const std::string text = "missed=" + std::string(name);
      text.copy(entry.description, sizeof entry.description - 1);
      entry.routine = routine;
    }
    if (entry.routine != routine) continue;
    return std::apply(
        [&](auto... words) {
          return nth_watcher(which, std::make_index_sequence<kWatchers>(), words...);
        },
        Words<kWords>{});
  }
  return nullptr;
}

}  // namespace sfc::binding
