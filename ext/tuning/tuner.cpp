#include "tuning/tuner.hpp"

#include <algorithm>
#include <tuple>

#include "kernels/select.hpp"
#include "plan/planner.hpp"

namespace sfc {
namespace {

constexpr double kFewestMultiplyAdds = 1 << 20;

// Kernels race on large products, which says nothing about one with a side shorter than this.
constexpr Index kLeastRacedSize = 128;

std::string name_of(Type a, Type b) {
  return a == b ? name_of(a) : std::string(name_of(a)) + "@" + name_of(b);
}

// A product with a column-major C runs as its row-major transpose, so it is filed as that.
Shape by_rows(const Shape& shape) { return is_row_major(shape) ? shape : shape.transposed(); }

}  // namespace

std::string layout_of(const Shape& shape) {
  // A vector is the same whether transposed or not, so it always gets "N".
  const char a = shape.a.along_depth || shape.m == 1 ? 'N' : 'T';
  const char b = shape.b.along_depth && shape.n > 1 ? 'T' : 'N';
  return {shape.a.packed ? 'P' : a, shape.b.packed ? 'P' : b};
}

Tuner::Tuner(const Shape& shape, const Options& options)
    : shape_(shape), options_(options), table_(current_table()), model_(plan(options)) {
  const Family* winner = race_winner();
  if (winner == nullptr) return;
  Options raced = options;
  raced.preferred_kernel = winner;
  const Plan other = plan(raced);
  // Weights are packed for the default kernel, and repacking them would cost more than the winner
  // gains.
  if ((shape.a.packed || shape.b.packed) && other.kernel->b != model_.kernel->b) return;
  options_ = raced;
  model_ = other;
}

const Family* Tuner::race_winner() const {
  const bool is_like_those_raced =
      model_.path == Path::tiled && std::min({shape_.m, shape_.n, shape_.k}) >= kLeastRacedSize;
  const bool is_chosen_otherwise = options_.kernel != nullptr || options_.bfloat16_precision ||
                                   options_.machine != nullptr ||
                                   model_.family == options_.preferred_kernel;
  if (!is_like_those_raced || is_chosen_otherwise) return nullptr;
  const Race* found = race();
  // If the default kernel was not among the entrants, it was installed after the race, so the
  // result is out of date.
  if (found == nullptr || found->winner == model_.family->name ||
      std::ranges::count(found->entrants, model_.family->name) == 0)
    return nullptr;
  for (const Family& family : families()) {
    if (found->winner == family.name && why_unusable(family, host_cpu()).empty() &&
        find_kernel(family, {shape_.types()}) != nullptr)
      return &family;
  }
  return nullptr;
}

const Race* Tuner::race() const {
  const auto found = table_->table.races.find(dtype_name());
  return found != table_->table.races.end() ? &found->second : nullptr;
}

Plan Tuner::plan(const Options& options) const {
  // The table's measurements are of this machine, not of a described one.
  if (options.machine != nullptr) return make_plan(shape_, options, *options.machine);
  const Cpu& cpu = host_cpu_for(options.threads);
  if (table_->table.entries.empty()) return make_plan(shape_, options, cpu);
  return make_plan(shape_, options, cpu, [this](const Family& family, const Kernel& kernel) {
    return rates(family, kernel);
  });
}

std::optional<Plan> Tuner::with_knobs(Index k_layers, Index k_block_factor) const {
  Options options = options_;
  if (options.k_layers == 0) options.k_layers = k_layers;
  if (options.k_block_factor == 0) options.k_block_factor = k_block_factor;
  const Plan result = plan(options);
  // The driver can cut the curve down to one tile at a time, but needs all layers of that tile at
  // once.
  const Index tile_bytes =
      result.tile_rows * result.tile_cols * size_of(result.kernel->accumulator_type);
  if (result.k_layers > model_.k_layers && result.k_layers > result.scratch_limit / 4 / tile_bytes)
    return std::nullopt;
  return result;
}

bool Tuner::is_worth_tuning() const {
  const double multiply_adds =
      static_cast<double>(shape_.m) * static_cast<double>(shape_.n) * static_cast<double>(shape_.k);
  return multiply_adds >= kFewestMultiplyAdds;
}

Path Tuner::path_of(const TunedShape& tuned) const {
  Shape shape = by_rows(shape_);
  std::tie(shape.m, shape.n, shape.k) = std::tuple_cat(tuned.sizes);
  return make_plan(shape, options_, host_cpu()).path;
}

std::string Tuner::dtype_name() const {
  const Shape shape = by_rows(shape_);
  std::string dtype = name_of(shape.a.type, shape.b.type);
  if (dtype != name_of(shape.c_type)) dtype.append(":").append(name_of(shape.c_type));
  return dtype;
}

TableKey Tuner::shapes_key() const {
  return {model_.family->name, dtype_name(), model_.splits_batch ? 1 : options_.threads};
}

TunedShape Tuner::record(const Plan& best) const {
  const Shape shape = by_rows(shape_);
  return {{shape.m, shape.n, shape.k}, layout_of(shape),
          name_of(model_.path),        best.k_layers,
          best.k_block_factor,         !same_knobs(best, model_)};
}

TableKey Tuner::rates_key(const Family& family, const Kernel& kernel) const {
  return {family.name, name_of(kernel.a.type, kernel.b.type), options_.threads};
}

std::optional<Rates> Tuner::rates(const Family& family, const Kernel& kernel) const {
  const auto entry = table_->table.entries.find(rates_key(family, kernel));
  if (entry == table_->table.entries.end()) return std::nullopt;
  const auto named = entry->second.rates.find(name_of(kernel.style));
  if (named == entry->second.rates.end()) return std::nullopt;
  Rates result;  // a rate that stays zero is estimated
  for (const RateField& field : kRateFields) {
    const auto found = named->second.find(field.name);
    if (found != named->second.end()) result.*field.member = found->second;
  }
  return result;
}

bool Tuner::has_all_rates() const {
  const auto entry = table_->table.entries.find(rates_key());
  if (entry == table_->table.entries.end()) return false;
  const auto named = entry->second.rates.find(name_of(model_.kernel->style));
  return named != entry->second.rates.end() &&
         std::ranges::all_of(kRateFields, [&](const RateField& field) {
           return named->second.contains(field.name);
         });
}

void Tuner::save_shape(const Plan& best) const {
  update_table([&](const std::string& document) {
    return with_shape(document, host_cpu().name, shapes_key(), record(best));
  });
}

void Tuner::save_race(const Race& race) const {
  update_table([&](const std::string& document) {
    return with_race(document, host_cpu().name, dtype_name(), race);
  });
}

void Tuner::save_rates(const Rates& rates) const {
  NamedRates named;
  for (const RateField& field : kRateFields) named[field.name] = rates.*field.member;
  update_table([&](const std::string& document) {
    return with_rates(document, host_cpu().name, rates_key(), name_of(model_.kernel->style), named);
  });
}

}  // namespace sfc
