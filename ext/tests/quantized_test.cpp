// Every kernel for quantised weights, against a plain loop. The inputs make each result exact.
#include <cfenv>
#include <cstring>

#include "elements/elements.hpp"
#include "engine/stats.hpp"
#include "kernels/select.hpp"
#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

struct QuantizedCase {
  Index m;
  Index n;
  Index k;
  int bits;
  Index group;
  bool is_extreme = false;
};

// Random weights, written as core/quantized.hpp describes them.
class QuantizedWeights {
 public:
  QuantizedWeights(Random& random, const QuantizedCase& c)
      : panels_{nullptr, quantized_weights(c.bits), round_up(c.k, c.group), c.group},
        memory_(panels_.bytes(c.n) / sizeof(float)),
        values_(c.k * c.n) {
    panels_.data = reinterpret_cast<char*>(memory_.data());
    for (Index col = 0; col < c.n; ++col) {
      for (Index first = 0; first < c.k; first += c.group) fill_group(random, c, first, col);
    }
  }

  const MicroPanels& panels() const { return panels_; }
  const std::vector<float>& values() const { return values_; }

 private:
  void fill_group(Random& random, const QuantizedCase& c, Index first, Index col) {
    constexpr float kScales[] = {1, -1, 0.5F, 0};
    const Index largest = (1 << c.bits) - 1;
    const Index lane = col % kQuantizedWidth;
    const float scale = c.is_extreme ? 1 : kScales[between(random, 0, 3)];
    const Index zero_point = c.is_extreme ? col / 2 % 2 * largest : between(random, 0, largest);
    auto* header = reinterpret_cast<WeightHeader*>(panels_.from(col - lane, first).data);
    header->scales[lane] = scale;
    header->zero_points[lane % 16] |= static_cast<std::uint32_t>(zero_point << (lane / 16 * 8));
    auto* bytes = reinterpret_cast<std::uint8_t*>(header + 1);
    for (Index step = 0; step < c.group && first + step < c.k; ++step) {
      const Index integer = c.is_extreme ? col % 2 * largest : between(random, 0, largest);
      const Index word = step / 4 * c.bits / 8;
      const Index shift = step / 4 * c.bits % 8;
      bytes[(word * kQuantizedWidth + lane) * 4 + step % 4] |= integer << shift;
      values_[(first + step) * c.n + col] = scale * static_cast<float>(integer - zero_point);
    }
  }

  MicroPanels panels_;
  std::vector<float> memory_;
  std::vector<float> values_;
};

// Each block holds its extreme, times a power of two, so that rounding changes nothing. A kernel
// that limits pairs gets them within its limit, unless all values are equal.
std::vector<float> exact_activations(Random& random, const QuantizedCase& c, bool limits_pairs) {
  std::vector<float> a(c.m * c.k);
  for (Index row = 0; row < c.m; ++row) {
    Index scale = 1;
    Index previous = 0;
    for (Index step = 0; step < c.k; ++step) {
      const bool is_first = step % kBlockDepth == 0;
      if (is_first && !c.is_extreme) scale = between(random, 1, 2);
      const Index extreme = row % 2 == 0 ? 127 : -127;
      Index value = is_first || c.is_extreme ? extreme : between(random, -127, 127);
      const bool is_beyond_limit = step % 2 == 1 && std::abs(previous + value) > kLargestPairSum;
      if (limits_pairs && is_beyond_limit && !c.is_extreme) value = -value;
      a[row * c.k + step] = static_cast<float>(scale * value);
      previous = value;
    }
  }
  return a;
}

void check_quantized(Random& random, const QuantizedCase& c, const Options& options) {
  const QuantizedWeights b(random, c);
  const PackedMatrix packed(b.panels());
  const Kernel& kernel = *find_kernel(*options.kernel, {.types = {}, .weight_bits = c.bits});
  std::vector<float> a = exact_activations(random, c, kernel.a.limits_pairs);
  std::vector<float> result(c.m * c.n, NAN);
  const auto rows_of = [](std::vector<float>& values, Index cols) {
    return Matrix{reinterpret_cast<char*>(values.data()), cols * 4, 4, Type::f32};
  };
  Product product{c.m, c.n, c.k, rows_of(a, c.k), {}, rows_of(result, c.n), {}};
  product.b_source = &packed;
  Options exhaustive = options;
  exhaustive.tuning = Tuning::exhaustive;
  SFC_CHECK(plan_of(product, {}, exhaustive).source != KnobSource::unmeasured);
  const Index before = stats().kernels[options.kernel->name];
  multiply(product, {}, options);
  SFC_CHECK(static_cast<Index>(stats().kernels[options.kernel->name]) == before + 1);
  for (Index i = 0; i < c.m * c.n; ++i) {
    double sum = 0;
    for (Index step = 0; step < c.k; ++step)
      sum += double{a[i / c.n * c.k + step]} * b.values()[step * c.n + i % c.n];
    if (result[i] == sum) continue;
    check(false, std::string(options.kernel->name) + ", int" + std::to_string(c.bits) +
                     ": element " + std::to_string(i) + " of " + std::to_string(c.m) + "x" +
                     std::to_string(c.n) + "x" + std::to_string(c.k));
  }
}

template <class Visit>
void for_each_quantized_kernel(const Visit& visit) {
  for (const Family& family : families()) {
    for (const int bits : {8, 4}) {
      if (family.set != nullptr &&
          find_kernel(family, {.types = {}, .weight_bits = bits}) != nullptr &&
          why_unusable(family, host_cpu()).empty())
        visit(family, bits);
    }
  }
}

SFC_TEST(quantized_kernels_give_exact_results) {
  Random random(25);
  for_each_quantized_kernel([&](const Family& family, int bits) {
    for (Index m = 1; m <= 7; ++m)
      check_quantized(random, {m, 70, 70, bits, 64}, {.kernel = &family, .threads = 1});
    for (const Index n : {130, 256, 440})  // One row takes three or four micro-panels at once.
      check_quantized(random, {1, n, 100, bits, 64}, {.kernel = &family, .threads = 1});
    for (int i = 0; i < 3 * effort; ++i) {
      const QuantizedCase c{between(random, 1, 40 * effort), between(random, 1, 80 * effort),
                            between(random, 1, 250), bits, kBlockDepth * between(random, 1, 4)};
      check_quantized(random, c,
                      {.kernel = &family,
                       .threads = 1 + i % 3,
                       .k_layers = between(random, 0, 2),
                       .k_block_factor = between(random, 0, 3),
                       .use_all_threads = true});
    }
  });
}

SFC_TEST(quantized_kernels_never_saturate) {
  Random random(26);
  for_each_quantized_kernel([&](const Family& family, int bits) {
    for (const Index m : {2, 22})
      check_quantized(random, {m, 8, 256, bits, 128, true}, {.kernel = &family, .threads = 1});
  });
}

// Each block is one pair, repeated. Ties are the hard case, since both values could be rounded up.
SFC_TEST(rounded_activations_keep_pairs_within_their_limit) {
  for (const int mode : {FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO, FE_TONEAREST}) {
    for (const float unit : {1.0F, -0.3F, 7e-36F, 1e-30F, -2.658e36F}) {
      for (int quarters = 0; quarters <= 4 * kLargestPairSum; ++quarters) {
        const float first = static_cast<float>(quarters) / 4;
        float values[kBlockDepth];
        for (Index i = 0; i < kBlockDepth; ++i)
          values[i] = unit * (i % 2 == 0 ? first : kLargestPairSum - first);
        ActivationBlock block{};
        std::fesetround(mode);
        elements().quantize(values, 1, &block, 1, true);
        std::fesetround(FE_TONEAREST);
        SFC_CHECK(std::abs(block.values[0] + block.values[1]) <= kLargestPairSum);
        for (const Index i : {0, 1})
          SFC_CHECK(std::abs(block.values[i] - double{values[i]} / block.scale) <= 0.5003);
      }
    }
  }
}

}  // namespace
}  // namespace sfc::test
