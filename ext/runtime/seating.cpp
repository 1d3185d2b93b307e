#include "runtime/seating.hpp"

namespace sfc {
namespace {

thread_local struct {
  const Topology* topology = nullptr;
  std::bitset<CPU_SETSIZE> places;
} last_seating;

}  // namespace

Seating::Seating(const Topology& topology, std::span<Seat> seats)
    : topology_(topology), seats_(seats) {
  const bool is_like_last =
      last_seating.topology == &topology && last_seating.places.count() == seats.size();
  expected_ = is_like_last ? last_seating.places : ~Places() >> (CPU_SETSIZE - topology.cpus);
}

Seating::~Seating() {
  Places present;
  for (const Seat& seat : seats_) {
    if (const int place = seat.place; place != Seat::kFree) present[place] = true;
  }
  if (present.count() == seats_.size()) last_seating = {&topology_, present};
}

int Seating::take_seat(int cpu) const {
  const int place = cpu >= 0 && cpu < CPU_SETSIZE ? topology_.places[cpu] : 0;
  const std::size_t before = (expected_ << (CPU_SETSIZE - place)).count();
  for (std::size_t seat = before * seats_.size() / expected_.count();; ++seat) {
    seat %= seats_.size();
    if (int free = Seat::kFree; seats_[seat].place.compare_exchange_strong(free, place))
      return static_cast<int>(seat);
  }
}

}  // namespace sfc
