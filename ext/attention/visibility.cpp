#include "attention/visibility.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "attention/rows.hpp"
#include "elements/elements.hpp"

namespace sfc::attention {
namespace {

Type as_read(Type mask, const Softmax& softmax) {
  return size_of(mask) == 2 && !softmax.reads_narrow_masks ? Type::f32 : mask;
}

// Returns the bits of false, or of minus infinity, as often as they fit in a word.
std::uint64_t word_of_hidden_keys(Type type) {
  switch (type) {
    case Type::f32: return 0xFF800000FF800000;
    case Type::bf16: return 0xFF80FF80FF80FF80;
    case Type::f16: return 0xFC00FC00FC00FC00;
    default: return 0;
  }
}

// Returns how many keys remain without the hidden ones at the end. It goes by whole words, so a few
// of those may remain too.
Index without_hidden_end(const ScoreRow& row, Type type) {
  const std::uint64_t hidden = word_of_hidden_keys(type);
  const Index size = size_of(type);
  Index bytes = row.keys * size;
  for (std::uint64_t word = 0; bytes >= Index{sizeof word}; bytes -= sizeof word) {
    std::memcpy(&word, static_cast<const char*>(row.mask) + bytes - sizeof word, sizeof word);
    if (word != hidden) break;
  }
  return bytes >> std::countr_zero(static_cast<unsigned>(size));
}

}  // namespace

Visibility::Visibility(const Schedule& schedule, Arena& arena)
    : schedule_(schedule),
      mask_type_(as_read(schedule.problem.mask.first.type, *schedule.softmax)),
      rows_(reinterpret_cast<ScoreRow*>(
          arena.allocate(schedule.band_rows * Index{sizeof(ScoreRow)}))),
      converted_(arena.allocate(schedule.band_rows * schedule.block_keys * size_of(mask_type_))) {}

Index Visibility::describe(const Task& task, Range band, Range keys) {
  const Problem& problem = schedule_.problem;
  const Index group = problem.group();
  const Matrix& mask = problem.mask.first;
  const bool is_readable =
      mask.type == mask_type_ && mask.col_stride == size_of(mask.type) && is_aligned(mask);
  const Matrix converted = row_major(converted_, schedule_.block_keys, mask_type_);
  const char* last_converted = nullptr;
  Index query = task.queries.begin + band.begin / group;
  Index head = band.begin % group;
  for (Index i = 0; i < band.size(); ++i) {
    ScoreRow& row = rows_[i];
    row = {nullptr, problem.is_causal ? std::clamp<Index>(query + 1 - keys.begin, 0, keys.size())
                                      : keys.size()};
    if (mask.data != nullptr) {
      const Matrix given =
          problem.mask.of(task.sequence, task.key_head * group + head).at(query, keys.begin);
      if (is_readable) {
        row.mask = given.data;
      } else if (std::exchange(last_converted, given.data) == given.data) {
        row.mask = rows_[i - 1].mask;
      } else {
        row.mask = converted.at(i, 0).data;
        elements().convert(given, converted.at(i, 0), 1, keys.size());
      }
    }
    if (++head == group) head = 0, ++query;
  }
  return rows_[band.size() - 1].keys;
}

void Visibility::list_prefetches(const Task& task, Range band, Range keys,
                                 PrefetchList& list) const {
  const Problem& problem = schedule_.problem;
  if (problem.mask.first.data == nullptr || problem.mask.first.row_stride == 0) return;
  const Index group = problem.group();
  const Range queries{band.begin / group, ceil_div(band.end, group)};
  for (Index head = 0; head < (problem.mask.head_stride == 0 ? 1 : group); ++head) {
    const Matrix mask = problem.mask.of(task.sequence, task.key_head * group + head);
    list.add(mask.at(task.queries.begin + queries.begin, keys.begin), queries.size(), keys.size());
  }
}

Index Visibility::trim(Range band) {
  Index most = 0;
  ScoreRow previous{};
  for (Index i = 0; i < band.size(); ++i) {
    const bool repeats = rows_[i].mask == previous.mask && rows_[i].keys == previous.keys;
    previous = rows_[i];
    rows_[i].keys = repeats ? rows_[i - 1].keys : without_hidden_end(rows_[i], mask_type_);
    most = std::max(most, rows_[i].keys);
  }
  return most;
}

}  // namespace sfc::attention
