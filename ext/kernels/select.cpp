#include "kernels/select.hpp"

#include <span>
#include <stdexcept>
#include <string>

namespace sfc {
namespace {

constexpr bool is_signed(Type type) {
  return type == Type::i8 || type == Type::i16 || type == Type::i32 || type == Type::i64;
}

// Whether an operand may be converted to a kernel's type.
bool converts(Type operand, Type packed, const KernelRequest& request) {
  const Type from = part_type(operand);
  if (from == packed || from == Type::boolean) return true;
  if (is_integer(packed)) {
    // The low bits of a product depend only on the operands' low bits, so a type as wide as C's
    // gives the right result even if it cannot hold the operand's value.
    if (size_of(packed) >= size_of(request.types.c) && request.types.c != Type::boolean)
      return true;
    return size_of(packed) > size_of(from) && (is_signed(packed) || !is_signed(from));
  }
  if (packed == Type::bf16)
    return size_of(from) == 1 || (operand == Type::f32 && request.bfloat16_precision);
  // These are wide enough, because the caller has matched the kernel's accumulator type.
  return packed == Type::f32 || packed == Type::f64;
}

bool serves(const Kernel& kernel, const KernelRequest& request) {
  const auto [a, b, c] = request.types;
  if (kernel.b.bits != 0 || request.weight_bits != 0) return kernel.b.bits == request.weight_bits;
  if (kernel.style == Style::logical) return a == c && b == c && c == Type::boolean;
  if (is_complex(kernel.accumulator_type))
    return is_complex(a) && is_complex(b) &&
           part_type(kernel.accumulator_type) == accumulator_type(request.types);
  return kernel.accumulator_type == accumulator_type(request.types) &&
         converts(request.types.a, kernel.a.type, request) &&
         converts(request.types.b, kernel.b.type, request);
}

bool has_style(const Kernel& kernel, Style style) {
  return style == Style::matrix ? kernel.style == Style::matrix || kernel.style == Style::vector
                                : kernel.style == style && reads_in_place(kernel);
}

KernelChoice choose_within(const Family& family, KernelRequest request) {
  if (const Kernel* kernel = find_kernel(family, request)) return {&family, kernel};
  request.style = Style::matrix;
  return {&family, find_kernel(family, request)};
}

}  // namespace

const Kernel* find_kernel(const Family& family, const KernelRequest& request) {
  const Kernel* first = nullptr;
  for (const Kernel& kernel : std::span(family.set->kernels, family.set->count)) {
    if (!has_style(kernel, request.style) || !serves(kernel, request)) continue;
    if (kernel.for_large && !request.is_large) continue;
    if (first == nullptr) first = &kernel;
    const bool takes_as_is = kernel.style == Style::dot ? kernel.a.type == request.types.a
                                                        : kernel.b.type == request.types.b;
    if (request.is_streamed && widens(kernel) && takes_as_is) return &kernel;
  }
  return first;
}

KernelChoice with_fewest_rows(KernelChoice choice, const KernelRequest& request, const Cpu& cpu) {
  for (const Family& family : families()) {
    if ((family.needs & ~cpu.enabled) != 0 || family.set == nullptr || family.prepare != nullptr)
      continue;
    for (const Kernel& kernel : std::span(family.set->kernels, family.set->count)) {
      if (kernel.b == choice.kernel->b && kernel.mr() < choice.kernel->mr() &&
          has_style(kernel, Style::matrix) && serves(kernel, request))
        choice = {&family, &kernel};
    }
  }
  return choice;
}

KernelChoice select_kernel(const KernelRequest& request, const Family* forced, const Cpu& cpu,
                           Prepare prepare) {
  if (const Family* named = forced != nullptr ? forced : request.preferred) {
    const KernelChoice choice = choose_within(*named, request);
    if (choice.kernel != nullptr) return choice;
  }
  if (forced == nullptr) {
    for (const Family& family : families()) {
      if ((family.needs & ~cpu.enabled) != 0 || family.set == nullptr) continue;
      const Kernel* kernel = find_kernel(family, request);
      if (kernel != nullptr && (cpu.is_described || prepare(family) == nullptr))
        return {&family, kernel};
    }
  }
  throw std::invalid_argument(
      std::string("kernel '") + (forced != nullptr ? forced->name : "portable") +
      "' cannot multiply " + name_of(request.types.a) + " by " +
      (request.weight_bits != 0 ? "quantised weights" : name_of(request.types.b)) + " into " +
      name_of(request.types.c));
}

}  // namespace sfc
