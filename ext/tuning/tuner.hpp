// One product's view of the tuning table: the model's plan, plans with other knobs, and the names
// under which the table files them.
#pragma once

#include <memory>
#include <optional>

#include "plan/plan.hpp"
#include "tuning/table_file.hpp"

namespace sfc {

// Returns two letters, as in BLAS on row-major matrices: A is "N" and B is "T" if it is contiguous
// along K. A packed operand is "P".
std::string layout_of(const Shape& shape);

// Whether C is row-major. A vector counts as such.
inline bool is_row_major(const Shape& shape) { return shape.c_by_rows || shape.n == 1; }

class Tuner {
 public:
  // The options must come from `resolved_options`.
  Tuner(const Shape& shape, const Options& options);

  const Shape& shape() const { return shape_; }
  const Options& options() const { return options_; }
  const LoadedTable& table() const { return *table_; }

  // The model's plan, with the table's measured rates and winning kernel if it has them.
  const Plan& model() const { return model_; }

  // Plans with other knobs. Zero leaves a knob to the model, and one that the options force stays
  // as it is. Returns nothing if the layers would not fit in scratch.
  std::optional<Plan> with_knobs(Index k_layers, Index k_block_factor) const;

  // False if the product is so small that no knob could repay measuring it.
  bool is_worth_tuning() const;

  // Returns the path that this product would take if it had the tuned shape's sizes.
  Path path_of(const TunedShape& tuned) const;

  TableKey shapes_key() const;
  TunedShape record(const Plan& best) const;

  // Rates belong to the model's kernel, which may serve several types.
  TableKey rates_key() const { return rates_key(*model_.family, *model_.kernel); }
  bool has_all_rates() const;

  // Returns the race of the kernels for these types, or null if there has been none.
  const Race* race() const;

  // Each adds to the table on disk, and throws std::runtime_error if it cannot.
  void save_shape(const Plan& best) const;
  void save_rates(const Rates& rates) const;
  void save_race(const Race& race) const;

 private:
  // Returns the race's winner, if it should run this product in place of the default kernel.
  const Family* race_winner() const;
  std::string dtype_name() const;
  Plan plan(const Options& options) const;
  TableKey rates_key(const Family& family, const Kernel& kernel) const;
  std::optional<Rates> rates(const Family& family, const Kernel& kernel) const;

  Shape shape_;
  Options options_;
  std::shared_ptr<const LoadedTable> table_;
  Plan model_;
};

constexpr bool same_knobs(const Plan& x, const Plan& y) {
  return x.k_layers == y.k_layers && x.k_block_factor == y.k_block_factor;
}

constexpr const char* name_of(Style style) {
  constexpr const char* names[] = {"matrix", "vector", "dot", "logical"};
  return names[static_cast<int>(style)];
}

}  // namespace sfc
