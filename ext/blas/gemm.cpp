#include "blas/gemm.hpp"

#include <array>
#include <exception>

#include "blas/entry.hpp"
#include "engine/float_flags.hpp"
#include "engine/record.hpp"
#include "engine/stats.hpp"
#include "operands/operand.hpp"
#include "routine/context.hpp"

namespace sfc::blas {
namespace {

constexpr Index kLeanScratch = Index{1} << 20;
// The cost of a call, in multiply-adds. Assumed.
constexpr double kWorkOfCall = 1e3;

constexpr Variant kGemm;

Product product_of(const Gemm& call, Type operands, Order order) {
  const auto matrix = [&](const void* data, Index stride, Op op, Type type) {
    return matrix_at(data, stride, order, op, type);
  };
  const Type result = operands == Type::bf16 ? Type::f32 : operands;
  return {call.m,
          call.n,
          call.k,
          matrix(call.a, call.lda, call.op_a, operands),
          matrix(call.b, call.ldb, call.op_b, operands),
          matrix(call.c, call.ldc, Op::none, result),
          {},
          scalar_at(call.alpha, result),
          scalar_at(call.beta, result)};
}

void multiply_in_any_memory(const Product& product, const Batch& batch, Options options) {
  const int before = raised_float_errors();
  try {
    try {
      multiply(product, batch, options);
    } catch (const std::bad_alloc&) {  // C is still untouched
      options.threads = 1;
      options.scratch_limit = kLeanScratch;
      multiply(product, batch, options);
    }
  } catch (const std::exception& error) {
    give_up("gemm", product.a.type, error);
  }
  clear_false_flags(before, product, batch);
}

// Here the matrices of `lists` are arrays of pointers. If those are evenly spaced, they run as a
// stack.
void multiply_listed(const Product& lists, Index count, const Options& options) {
  const auto item = [&](Index i) {
    Product p = lists;
    for (Matrix* matrix : {&p.a, &p.b, &p.c}) {
      if (matrix->data != nullptr) matrix->data = reinterpret_cast<char* const*>(matrix->data)[i];
    }
    return p;
  };
  const auto step_to = [&](Index i) {
    const Product from = item(i - 1);
    const Product to = item(i);
    return std::array{to.a.data - from.a.data, to.b.data - from.b.data, to.c.data - from.c.data};
  };
  if (count == 1) return multiply_in_any_memory(item(0), {}, options);
  const std::array step = step_to(1);
  bool is_even = true;
  for (Index i = 2; is_even && i < count; ++i) is_even = step_to(i) == step;
  const Batch::Axis axis{count, step[0], step[1], step[2], 0};
  if (is_even && axis.c_stride != 0) return multiply_in_any_memory(item(0), {&axis, 1}, options);

  const double multiply_adds = real(lists.m) * real(lists.n) * real(lists.k) + kWorkOfCall;
  Interrupt never;
  const Context context(lists.c.type, multiply_adds * real(count), options, never);
  const auto multiply_some = [&](const Context& team, Range items) {
    Options of_team = options;
    of_team.threads = team.threads();
    for (Index i = items.begin; i < items.end; ++i) multiply_in_any_memory(item(i), {}, of_team);
  };
  // If all products write the same C, they must run one after another.
  if (is_even) return multiply_some(context, {0, count});
  context.over_items(context.cycles_to_multiply(multiply_adds * real(count)), count, multiply_some);
}

// Returns false if the direct path declines.
[[gnu::noinline]] bool record_direct_product(const Gemm& call, const Family& family) {
  const Product product = product_of(call, call.type, call.order);
  return record_brief_call(
      [&] { return describe_product(shape_of(product, {}), &family, Path::small); },
      [&] {
        return multiply_directly(call.order == Order::row_major ? product : product.transposed(),
                                 family);
      },
      &family - families().data(), call.type, call.order, call.op_a, call.op_b, call.m, call.n,
      call.k);
}

// The direct path cannot fail, and raises no false flag, so it needs none of the guards above.
// With the type and the order as constants, most of its comparisons vanish.
template <Type kType, Order kOrder>
[[gnu::flatten, gnu::noinline]] void run_gemm_as(const Gemm& call) {
  const Family* family = direct_family();
  const auto multiply = [&] {
    if (is_recording()) return record_direct_product(call, *family);
    const Product product = product_of(call, kType, kOrder);
    return multiply_directly(kOrder == Order::row_major ? product : product.transposed(), *family);
  };
  if (family == nullptr || !multiply()) return sfc_blas_run_variant(call, kGemm);
  count_call(*family, Path::small);
}

template <Type kType>
void run_gemm_as(const Gemm& call) {
  call.order == Order::row_major ? run_gemm_as<kType, Order::row_major>(call)
                                 : run_gemm_as<kType, Order::column_major>(call);
}

void multiply_variant(const Product& product, const Variant& variant, const Options& options) {
  const Batch::Axis axis{variant.count, variant.a_stride * size_of(product.a.type),
                         variant.b_stride * size_of(product.b.type),
                         variant.c_stride * size_of(product.c.type), 0};
  switch (variant.routine) {
    case Routine::gemm:
    case Routine::gemmt: return multiply_in_any_memory(product, {}, options);
    case Routine::batch: return multiply_listed(product, variant.count, options);
    case Routine::batch_strided: return multiply_in_any_memory(product, {&axis, 1}, options);
  }
}

}  // namespace

[[gnu::noinline]] void sfc_blas_run_variant(const Gemm& call, const Variant& variant) {
  Product product = product_of(call, call.type, call.order);
  product.computed = variant.triangle;
  // The reference BLAS touches no matrix in these cases, so all three may be null.
  if (variant.count == 0 || ((product.alpha == 0.0 || product.k == 0) && product.beta == 1.0))
    return;
  run_for_c("gemm", call.type,
            [&](const Options& options) { multiply_variant(product, variant, options); });
}

void sfc_blas_run_gemm(const Gemm& call) {
  switch (call.type) {
    case Type::f32: return run_gemm_as<Type::f32>(call);
    case Type::f64: return run_gemm_as<Type::f64>(call);
    case Type::c64: return run_gemm_as<Type::c64>(call);
    case Type::c128: return run_gemm_as<Type::c128>(call);
    default: return sfc_blas_run_variant(call, kGemm);
  }
}

void sfc_blas_count_fallback(const char* name) {
  if (is_handing_back()) return;  // That fallback has been counted.
  count_fallback();
  char text[128];
  std::snprintf(text, sizeof text, "%s%c%s", kSeemsInvalid, kReasonEnd, name);
  if (is_recording()) record_call(text, 0);
}

}  // namespace sfc::blas
