#include "contraction/estimates.hpp"

#include <algorithm>

// All constants here are in nanoseconds, unless named otherwise. They were fitted to one core of
// Zen 1, so threads only add to what the engine gains.
namespace sfc::contraction {
namespace {

constexpr double kStreamedByte = 0.06;
constexpr double kGatheredElement = 1.5;
constexpr double kGatheredByte = 0.06;  // for each byte between elements, up to a cache line

double gathering(Index stride) {
  return kGatheredElement + kGatheredByte * real(std::min<Index>(std::abs(stride), 64));
}

double visiting(const Matrix& matrix, Index rows, Index cols, bool in_turns) {
  // A row misses the cache if the stack is run several times, or if the matrix has gaps of so many
  // bytes and spans more bytes than L2 holds.
  constexpr double kSpanInCache = 1 << 19;
  constexpr Index kWideGap = 128;
  constexpr double kColdLine = 20;
  const Index row_step = std::abs(rows > 1 ? matrix.row_stride : matrix.col_stride);
  const Index col_step = std::abs(cols > 1 ? matrix.col_stride : matrix.row_stride);
  const Index step = std::min(row_step, col_step);
  const Index size = size_of(matrix.type);
  const bool is_streamed = step == size || rows * cols == 1;
  const Index lines = rows == 1 || cols == 1 ? 1 : row_step < col_step ? cols : rows;
  const Index pitch = std::max(row_step, col_step);
  const bool is_scattered =
      pitch > rows * cols / lines * step + kWideGap && real(lines) * real(pitch) > kSpanInCache;
  const double each = is_streamed ? kStreamedByte * real(size) : gathering(step);
  return std::max(real(rows) * real(cols) * each,
                  in_turns || is_scattered ? kColdLine * real(lines) : 0);
}

struct InnerLoop {
  int label = 0;
  double length = 1;
};

// Finds NumPy's innermost loop, into which it merges as many axes as are contiguous in every
// tensor.
InnerLoop inner_loop(const Labels& order, std::span<const Tensor> tensors, const PerLabel& sizes) {
  InnerLoop loop;
  int inner = 0;
  for (const int label : reversed(order)) {
    if (sizes[label] == 1) continue;
    const auto merges = [&](const Tensor& each) { return each.merges(label, inner, sizes); };
    if (loop.length == 1) {
      loop.label = label;
    } else if (!std::ranges::all_of(tensors, merges)) {
      break;
    }
    loop.length *= real(sizes[label]);
    inner = label;
  }
  return loop;
}

// The time of one term with contiguous or constant factors. NumPy has vector code only for one or
// two real factors.
double numpy_term(Type type, Index factors) {
  if (type == Type::f16) return 4.0 * real(factors);
  if (is_complex(type)) return 1.2 * real(factors);
  if (factors > 2) return factors == 3 ? 1.0 : 1.2 * real(factors);
  return is_integer(type) ? 0.4 : kStreamedByte * real(size_of(type));
}

}  // namespace

double stack_nanoseconds(const Product& product, double items, double turns) {
  constexpr double kCall = 300;
  constexpr double kTurn = 500;
  constexpr double kItem = 3;
  constexpr double kAccumulatorRow = 1;
  constexpr double kVectorMultiplyAdd = 0.5;
  const Type wide_type = accumulator_type({product.a.type, product.b.type, product.c.type});
  const Index lanes = 32 / size_of(wide_type) / parts_of(product.c.type);
  // The kernels vectorise along whichever side fills their vectors best.
  const auto along = [&](Index x, Index y, Index z) {
    return real(ceil_div(x, lanes)) * real(y) * real(z);
  };
  const double vectors =
      std::min({along(product.m, product.n, product.k), along(product.n, product.m, product.k),
                along(product.k + 2 * lanes, product.m, product.n)});
  const double arithmetic = kVectorMultiplyAdd * vectors * real(parts_of(product.c.type));
  const bool in_turns = turns > 1;
  const double each = kItem + kAccumulatorRow * real(std::min(product.m, product.n)) + arithmetic +
                      visiting(product.a, product.m, product.k, in_turns) +
                      visiting(product.b, product.k, product.n, in_turns) +
                      visiting(product.c, product.m, product.n, in_turns);
  return turns * (kCall + items * each) + (turns - 1) * kTurn;
}

double copy_nanoseconds(const Tensor& from, const Tensor& to, const PerLabel& sizes) {
  constexpr double kCall = 1000;
  constexpr double kLoop = 8;
  constexpr double kByte = 0.2;
  const Tensor both[] = {from, to};
  const InnerLoop loop = inner_loop(to.in_memory_order(to.labels), both, sizes);
  const Index step = loop.length > 1 ? from.strides[loop.label] : 0;
  const double each = kByte * real(size_of(to.type)) + kLoop / loop.length +
                      (std::abs(step) > size_of(from.type) ? gathering(step) / 2 : 0);
  return kCall + volume(to.labels, sizes) * each;
}

Labels numpy_loop_order(std::span<const Tensor> tensors, int count) {
  // From the last label on, each moves inwards past those whose strides are longer in every tensor
  // that has both. It also passes a label that shares no tensor with it, if it can then move
  // further.
  Labels order;
  for (int label = count - 1; label >= 0; --label) {
    auto place = order.begin();
    for (auto other = order.begin(); other != order.end(); ++other) {
      bool is_shorter = true;
      bool meet = false;
      for (const Tensor& tensor : tensors) {
        if (tensor.strides[label] == 0 || tensor.strides[*other] == 0) continue;
        meet = true;
        is_shorter &= std::abs(tensor.strides[label]) < std::abs(tensor.strides[*other]);
      }
      if (!is_shorter) break;
      if (meet) place = other + 1;
    }
    order.insert(place, label);
  }
  return order;
}

double numpy_nanoseconds(std::span<const Tensor> tensors, const PerLabel& sizes) {
  constexpr double kCall = 2000;
  constexpr double kLoop = 8;
  constexpr double kStridedTerm = 1.0;
  LabelSet all = 0;
  for (const Tensor& tensor : tensors) all |= tensor.labels;
  Labels order = numpy_loop_order(tensors, static_cast<int>(sizes.size()));
  std::erase_if(order, [&](int label) { return (all & only(label)) == 0; });
  const InnerLoop loop = inner_loop(order, tensors, sizes);
  double term = numpy_term(tensors.back().type, std::ssize(tensors) - 1);
  double streaming = 0;
  for (const Tensor& tensor : tensors) {
    if (loop.length > 1 && std::abs(tensor.strides[loop.label]) > size_of(tensor.type))
      term = std::max(term, kStridedTerm);
    streaming += kStreamedByte * volume(tensor.labels, sizes) * real(size_of(tensor.type));
  }
  return kCall + streaming + volume(all, sizes) * (term + kLoop / loop.length);
}

}  // namespace sfc::contraction
