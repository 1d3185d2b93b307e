// Attention on every kernel, against a plain loop in double precision.
#include "attention/attention.hpp"

#include <algorithm>
#include <cmath>

#include "elements/elements.hpp"
#include "engine/stats.hpp"
#include "kernels/select.hpp"
#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

// Some contiguous matrices of one type. They start as eighths from -1 to 1, which every type holds.
class RandomHeads {
 public:
  RandomHeads(Random& random, Index count, Index rows, Index cols, Type type)
      : rows_(rows),
        cols_(cols),
        type_(type),
        values_(count * rows * cols),
        bytes_(values_.size() * size_of(type)) {
    for (float& value : values_) value = static_cast<float>(between(random, -8, 8)) / 8;
  }

  float& at(Index head, Index row, Index col) {
    return values_[(head * rows_ + row) * cols_ + col];
  }

  attention::Heads stored() {
    if (type_ == Type::boolean) {
      std::ranges::transform(values_, bytes_.begin(), [](float x) { return std::isfinite(x); });
    } else {
      elements().convert(as_floats(), as_stored(), 1, std::ssize(values_));
    }
    return {as_stored(), 0, rows_ * cols_ * size_of(type_)};
  }
  void read_back() { elements().convert(as_stored(), as_floats(), 1, std::ssize(values_)); }

 private:
  Matrix as_floats() {
    return {reinterpret_cast<char*>(values_.data()), 0, sizeof(float), Type::f32};
  }
  Matrix as_stored() { return {bytes_.data(), cols_ * size_of(type_), size_of(type_), type_}; }

  Index rows_;
  Index cols_;
  Type type_;
  std::vector<float> values_;
  std::vector<char> bytes_;
};

enum class Masking : std::uint8_t { none, causal, boolean, added };

void check_attention(Random& random, attention::Problem p, Type type, Masking masking,
                     const Options& options) {
  RandomHeads q(random, p.heads, p.queries, p.width, type);
  RandomHeads k(random, p.key_heads, p.keys, p.width, type);
  RandomHeads v(random, p.key_heads, p.keys, p.value_width, type);
  RandomHeads result(random, p.heads, p.queries, p.value_width, type);
  RandomHeads mask(random, 1, p.queries, p.keys, masking == Masking::added ? type : Type::boolean);
  for (Index query = 0; query < p.queries; ++query) {
    const Index end = masking == Masking::causal ? query + 1 : between(random, 0, p.keys);
    for (Index key = 0; key < p.keys; ++key) {
      if (masking != Masking::added) mask.at(0, query, key) = 0;
      if (masking != Masking::none && key >= end) mask.at(0, query, key) = -INFINITY;
    }
  }
  p.q = q.stored(), p.k = k.stored(), p.v = v.stored(), p.result = result.stored();
  if (masking >= Masking::boolean) p.mask.first = mask.stored().first;
  p.is_causal = masking == Masking::causal;
  p.scale = 0.5;

  const Index before = stats().kernels[options.kernel->name];
  attention::attend(p, options);
  SFC_CHECK(stats().kernels[options.kernel->name] == before + 1);
  result.read_back();

  // The weights and the result are each rounded once, and no value exceeds 1.
  const double bound = type == Type::f32 ? 0x1p-20 : type == Type::f16 ? 0x1p-10 : 0x1p-7;
  for (Index row = 0; row < p.heads * p.queries; ++row) {
    const Index head = row / p.queries;
    const Index query = row % p.queries;
    std::vector<double> totals(p.value_width);
    double sum = 0;
    for (Index key = 0; key < p.keys; ++key) {
      double score = 0;
      for (Index i = 0; i < p.width; ++i)
        score += q.at(head, query, i) * k.at(head / p.group(), key, i);
      const double weight = std::exp(p.scale * score + mask.at(0, query, key));
      sum += weight;
      for (Index i = 0; i < p.value_width; ++i)
        totals[i] += weight * v.at(head / p.group(), key, i);
    }
    for (Index i = 0; i < p.value_width; ++i)
      check(std::abs(result.at(head, query, i) - (sum == 0 ? 0 : totals[i] / sum)) <= bound,
            std::string("attention on ") + options.kernel->name + " in " + name_of(type));
  }
}

SFC_TEST(attention_on_every_kernel) {
  // Each has its sequences, heads, key heads, queries, keys and widths. Between them they have
  // several bands, blocks of keys, slices of values and tasks, and rows that are read in place.
  const attention::Problem shapes[] = {{1, 2, 1, 1, 400, 19, 7, {}, {}, {}},
                                       {1, 3, 1, 18, 23, 33, 131, {}, {}, {}},
                                       {1, 1, 1, 14, 390, 5, 9, {}, {}, {}},
                                       {1, 1, 1, 200, 40, 3, 2, {}, {}, {}}};
  Random random(34);
  for (const Family& family : families()) {
    if (!why_unusable(family, host_cpu()).empty()) continue;
    for (const Type type : {Type::f32, Type::bf16, Type::f16}) {
      if (find_kernel(family, {.types = {type, type, Type::f32}}) == nullptr) continue;
      for (int i = 0; i < (effort > 1 ? 16 : 4); ++i) {
        const auto masking = static_cast<Masking>((i + i / 4 + static_cast<int>(type)) % 4);
        check_attention(random, shapes[i % 4], type, masking,
                        {.kernel = &family, .threads = 1 + (i + 2) % 3, .use_all_threads = true});
      }
    }
  }
}

}  // namespace
}  // namespace sfc::test
