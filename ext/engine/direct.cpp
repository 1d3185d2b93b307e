#include "engine/direct.hpp"

#include "engine/settings.hpp"
#include "operands/source.hpp"

namespace sfc {
namespace {

// The stride of an axis of length 1 is arbitrary, so that axis counts as contiguous.
bool has_contiguous_rows(const Matrix& matrix, Index cols) {
  return matrix.col_stride == size_of(matrix.type) || cols == 1;
}

bool multiply_by_rows(Product p, const Family& family) {
  if (has_contiguous_rows(p.b, p.n)) {
    p.b.col_stride = size_of(p.b.type);
  } else if (!has_contiguous_rows(p.b.transposed(), p.k)) {
    return false;
  }
  return has_contiguous_rows(p.c, p.n) && multiply_directly(p, family);
}

// Each micro-panel of a packed B is a plain matrix.
bool multiply_packed(const Product& p, const Family& family) {
  const Storage storage = p.b_source->storage();
  const Layout& layout = storage.layout;
  if (!storage.packed || layout.type != p.c.type || layout.group != 1 || layout.bits != 0 ||
      !has_contiguous_rows(p.c, p.n) || !suits_direct_kernel(p, family))
    return false;
  // If the last micro-panel holds a single vector, it runs at half speed here, while a planned
  // product joins it to the one before. That repays the plan if A has more elements than this, as
  // measured on Ice Lake.
  constexpr Index kLargestA = 2048;
  const bool has_lone_vector =
      p.n > layout.width &&
      (p.n - 1) % layout.width >> leaves_for(p.c.type, family).log2_lanes == 0;
  if (has_lone_vector && p.m * p.k > kLargestA) return false;
  const Index size = size_of(layout.type);
  for (Index col = 0; col < p.n; col += layout.width) {
    Product part = p.block({0, p.m}, {col, std::min(col + layout.width, p.n)});
    part.b.data = static_cast<char*>(const_cast<void*>(p.b_source->in_place(col, 0, layout).data));
    part.b.row_stride = layout.width * size;
    part.b.col_stride = size;
    run_direct_kernel(part, family);
  }
  return true;
}

}  // namespace

const Family* family_for_direct(const Options& options) {
  if (options.reproducible || options.bfloat16_precision || options.use_all_threads ||
      options.k_layers > 0 || options.k_block_factor > 0)
    return nullptr;
  if (options.kernel == nullptr) return settings().direct;
  return options.kernel->has_leaves() ? options.kernel : nullptr;
}

[[gnu::flatten]] const Family* multiply_directly(const Product& p, const Options& options) {
  const bool is_plain = is_blas_type(p.c.type) && p.a.type == p.c.type && p.b.type == p.c.type &&
                        p.a_source == nullptr && p.sink == nullptr && p.bias.data == nullptr &&
                        p.activation == Activation::none;
  const Family* family = is_plain ? family_for_direct(options) : nullptr;
  if (family == nullptr) return nullptr;
  if (p.b_source != nullptr) return multiply_packed(p, *family) ? family : nullptr;
  // A single column runs faster as a row, if A's columns are contiguous too.
  const bool transposes = p.n == 1 ? has_contiguous_rows(p.c.transposed(), p.m) &&
                                         has_contiguous_rows(p.a.transposed(), p.m)
                                   : !has_contiguous_rows(p.c, p.n);
  return multiply_by_rows(transposes ? p.transposed() : p, *family) ? family : nullptr;
}

}  // namespace sfc
