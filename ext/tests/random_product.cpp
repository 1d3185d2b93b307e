#include "tests/random_product.hpp"

#include <sstream>

#include "elements/elements.hpp"
#include "engine/direct.hpp"
#include "strassen/strassen.hpp"
#include "tests/check.hpp"

namespace sfc::test {
namespace {

Matrix real_parts(std::vector<std::complex<double>>& values, Index cols, Type like) {
  return {reinterpret_cast<char*>(values.data()), cols * 16, 16,
          is_complex(like) ? Type::c128 : Type::f64};
}

// Bytes take their whole range, which a saturating instruction would get wrong.
Range values_of(Type type) {
  if (type == Type::boolean) return {0, 1};
  if (type == Type::u8) return {0, 255};
  if (type == Type::i8) return {-128, 127};
  return {-4, 4};
}

}  // namespace

TestMatrix::TestMatrix(Random& random, Index rows, Index cols, Type type)
    : rows_(rows), cols_(cols), values_(rows * cols) {
  const bool by_rows = between(random, 0, 2) > 0;
  const Index step = size_of(type) * (between(random, 0, 7) == 0 ? 2 : 1);
  const Index leading = ((by_rows ? cols : rows) + between(random, 0, 1) * 3) * step;
  view_ = {nullptr, by_rows ? leading : step, by_rows ? step : leading, type};
  // The gaps hold NaN or -1, which would spoil the result if they were read.
  memory_.resize((rows - 1) * view_.row_stride + (cols - 1) * view_.col_stride + size_of(type), -1);
  view_.data = memory_.data();

  const Range range = values_of(type);
  std::vector<Index> parts(rows * cols);
  for (Index part = 0; part < parts_of(type); ++part) {
    for (Index& value : parts) value = between(random, range.begin, range.end);
    // Among many true elements, every result would be true.
    const Index rarity = type == Type::boolean ? between(random, 0, 6) : 0;
    for (Index& value : parts) value = between(random, 0, rarity) == 0 ? value : 0;
    const Matrix from{reinterpret_cast<char*>(parts.data()), cols * 8, 8, Type::i64};
    std::vector<double> wide(parts.begin(), parts.end());
    const Matrix from_wide{reinterpret_cast<char*>(wide.data()), cols * 8, 8, Type::f64};
    elements().convert(is_integer(type) ? from : from_wide, view_.part(part), rows, cols);
    for (Index i = 0; i < rows * cols; ++i)
      values_[i] += std::complex<double>(part == 0 ? wide[i] : 0, part == 0 ? 0 : wide[i]);
  }
}

void TestMatrix::reload() {
  elements().convert(view_, real_parts(values_, cols_, view_.type), rows_, cols_);
}

Course check_product(Random& random, Index m, Index n, Index k, Types types, const Options& options,
                     Index count) {
  const TestMatrix a(random, count * m, k, types.a);
  const TestMatrix b(random, count * k, n, types.b);
  Random replay = random;
  TestMatrix c(random, count * m, n, types.c);
  const TestMatrix spare(replay, count * m, n, types.c);
  Product product{m, n, k, a.view(), b.view(), c.view(), {}};
  const Batch::Axis axis{count, m * a.view().row_stride, k * b.view().row_stride,
                         m * c.view().row_stride, 0};
  const Batch batch{&axis, 1};
  if (!is_integer(types.c)) {
    product.alpha = between(random, 0, 1) == 0 ? 1 : -2;
    product.beta = static_cast<double>(between(random, 0, 2));
  }
  product.a.conjugate = between(random, 0, 1) == 1;
  std::unique_ptr<PackedMatrix> packed;
  product.b.conjugate = between(random, 0, 1) == 1;
  if (count == 1 && !options.strassen && between(random, 0, 4) == 0) {
    packed = pack_right(b.view(), k, n, {.threads = options.threads});
    product.b_source = packed.get();
  }

  const auto seen = [](const Matrix& as, std::complex<double> value) {
    return as.conjugate ? std::conj(value) : value;
  };
  std::vector<std::complex<double>> expected(count * m * n);
  for (Index i = 0; i < count * m; ++i) {
    for (Index p = 0; p < k; ++p) {
      const std::complex<double> left = product.alpha * seen(product.a, a(i, p));
      for (Index j = 0; j < n; ++j) {
        const std::complex<double> right = seen(product.b, b(i / m * k + p, j));
        expected[i * n + j] +=
            left.real() * right + left.imag() * std::complex(-right.imag(), right.real());
      }
    }
    for (Index j = 0; j < n; ++j) {
      std::complex<double>& sum = expected[i * n + j];
      sum += product.beta * c(i, j);
      if (types.c == Type::boolean && sum != 0.0) sum = 1;
    }
  }

  Product trial = product;
  trial.c = spare.view();
  const bool is_direct = count == 1 && multiply_directly(trial, options) != nullptr;
  if (options.strassen) {
    SFC_CHECK(strassen::multiply_if_faster(product, batch, options, nullptr));
  } else {
    multiply(product, batch, options);
  }
  const Plan plan = plan_of(product, batch, options);
  c.reload();
  for (Index i = 0; i < count * m * n; ++i) {
    if (c(i / n, i % n) == expected[i]) continue;
    std::ostringstream message;
    message << plan.family->name << " " << (is_direct ? "direct" : name_of(plan.path)) << ", "
            << name_of(types.a) << " x " << name_of(types.b) << " -> " << name_of(types.c)
            << ", m=" << m << " n=" << n << " k=" << k << " layers=" << plan.k_layers
            << " k_blocks=" << plan.k_block_factor << ": element (" << i / n << ", " << i % n
            << ") is " << c(i / n, i % n) << ", not " << expected[i];
    check(false, message.str());
  }
  return {plan, is_direct, packed != nullptr};
}

}  // namespace sfc::test
