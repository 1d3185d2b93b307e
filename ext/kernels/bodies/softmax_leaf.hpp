// The one body of the running softmax; kernels/softmax.hpp has its contract.
#pragma once

#include "core/exponential.hpp"
#include "kernels/bodies/number.hpp"
#include "kernels/bodies/runs.hpp"
#include "kernels/softmax.hpp"

namespace sfc {
namespace {

// Says how weights are stored. A kernel that multiplies narrower ones brings a class like this.
template <class Ops>
struct FloatWeights {
  using Vector = typename Ops::Vector;
  using Element = float;
  static constexpr Type kType = Type::f32;

  // Stores two vectors, and returns `sums` with what it has stored added to any lanes.
  static Vector store(Element* to, Vector low, Vector high, Vector sums) {
    Ops::store(to, low);
    Ops::store(to + Ops::kLanes, high);
    return sums + (low + high);
  }
};

template <class Ops, class Weights = FloatWeights<Ops>>
class SoftmaxLeaf {
 public:
  static constexpr Softmax describe() { return {Weights::kType, kWidens, &update, &rescale}; }

 private:
  using Vector = typename Ops::Vector;
  static constexpr int kLanes = Ops::kLanes;
  static constexpr int kPair = 2 * kLanes;
  static constexpr bool kWidens = requires(const std::uint16_t* from) {
    Ops::template widen<Type::f16>(from);
  };
  static constexpr Vector kHidden = Vector{} - __builtin_inff();

  // Each step takes all rows before the next begins, so that none waits for a sum across lanes.
  static void update(const Scores& block) {
    for (Index row = 0; row < block.rows; ++row) {
      const float maximum = prepare_row(block, row);
      block.corrections[row] = block.maxima[row] - maximum;
      block.maxima[row] = maximum;
    }
    for (Index row = 0; row < block.rows; row += kLanes) {
      const auto present = Ops::mask(static_cast<int>(smaller(block.rows - row, kLanes)));
      float* const corrections = block.corrections + row;
      Ops::store(corrections, exp_of_negative(Ops::load(corrections, present)));
    }
    for (Index row = 0; row < block.rows; ++row)
      block.sums[row] = block.corrections[row] * block.sums[row] + weigh_row(block, row);
  }

  // Scales and masks a row in place, and returns its new maximum.
  static float prepare_row(const Scores& block, Index row) {
    const void* const mask = block.each[row].mask;
    const auto add = [&, scale = block.scale](const auto& load) {
      return transform(block, row, [&](Vector x, Index key, auto... lanes) {
        return x * scale + load(key, lanes...);
      });
    };
    if (mask == nullptr)
      return transform(block, row, [scale = block.scale](Vector x, auto...) { return x * scale; });
    if constexpr (kWidens) {
      const auto* const halves = static_cast<const std::uint16_t*>(mask);
      if (block.mask_type == Type::bf16)
        return add([&](Index key, auto... lanes) {
          return Ops::template widen<Type::bf16>(halves + key, Ops::mask(lanes)...);
        });
      if (block.mask_type == Type::f16)
        return add([&](Index key, auto... lanes) {
          return Ops::template widen<Type::f16>(halves + key, Ops::mask(lanes)...);
        });
    }
    if (block.mask_type == Type::f32)
      return add([&](Index key, auto... lanes) {
        return Ops::load(static_cast<const float*>(mask) + key, Ops::mask(lanes)...);
      });
    // Adding, unlike selecting, keeps a NaN, as PyTorch does.
    return add([&](Index key, auto... lanes) {
      return Ops::where_false(static_cast<const char*>(mask) + key, kHidden, lanes...);
    });
  }

  // `apply(scores, key)` gets the number of lanes too, if only some of them are keys.
  template <class Apply>
  static float transform(const Scores& block, Index row, const Apply& apply) {
    float* const scores = block.scores.at(row).data;
    const Index keys = block.each[row].keys;
    const Index end = round_up(block.cols, kPair);
    Vector even = Vector{} + block.maxima[row];
    Vector odd = even;
    Index key = 0;
    const auto keep = [&](Vector x, Vector& maxima) {
      Ops::store(scores + key, x);
      maxima = greater(x, maxima);
      key += kLanes;
    };
    while (key + kPair <= keys) {
      keep(apply(Ops::load(scores + key), key), even);
      keep(apply(Ops::load(scores + key), key), odd);
    }
    while (key < keys) {
      const auto lanes = static_cast<int>(smaller(keys - key, kLanes));
      const Vector x = apply(Ops::load(scores + key, Ops::mask(lanes)), key, lanes);
      keep(Elements<Ops, 1>::lane_numbers() < lanes ? x : kHidden, even);
    }
    for (; key < end; key += kLanes) Ops::store(scores + key, kHidden);
    return reduced(greater(even, odd), greater)[0];
  }

  // A NaN in x is passed over here, and reaches the sum through its weight.
  static constexpr auto greater = [](Vector x, Vector y) { return x > y ? x : y; };

  // Returns the sum of the row's weights.
  static float weigh_row(const Scores& block, Index row) {
    const float* const scores = block.scores.at(row).data;
    auto* const weights =
        static_cast<typename Weights::Element*>(block.weights) + row * block.scores.stride;
    const float maximum = block.maxima[row];
    const Index cols = block.cols;
    const auto weigh = [&](Index key) {
      return exp_of_negative<Weights::kType>(Ops::load(scores + key) - maximum);
    };
    Vector sums{};
    for (Index key = 0; key < cols; key += kPair)
      sums = Weights::store(weights + key, weigh(key), weigh(key + kLanes), sums);
    return reduced(sums, [](Vector x, Vector y) { return x + y; })[0];
  }

  static void rescale(Floats values, Index rows, Index cols, const float* factors, Floats addend) {
    for (Index row = 0; row < rows; ++row) {
      const float factor = factors[row];
      float* const to = values.at(row).data;
      for (Index col = 0; col < cols; col += kLanes) {
        const Vector x = Ops::load(to + col);
        Ops::store(to + col, addend.data == nullptr
                                 ? x * factor
                                 : x * factor + Ops::load(addend.at(row, col).data));
      }
    }
  }
};

}  // namespace
}  // namespace sfc
