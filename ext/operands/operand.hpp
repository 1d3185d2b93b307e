// One operand of a product, and the source that its lines come from.
#pragma once

#include <variant>

#include "core/product.hpp"
#include "operands/packed_matrix.hpp"
#include "operands/plain_source.hpp"

namespace sfc {

struct Operand {
  Matrix matrix;  // with the lines as its rows
  Index lines;
  Index depth;
  const Source* supplied = nullptr;  // if set, it stands in for the elements of `matrix`

  static Operand left(const Product& p) { return {p.a, p.m, p.k, p.a_source}; }
  static Operand right(const Product& p) { return {p.b.transposed(), p.n, p.k, p.b_source}; }

  // Returns `use(source)`. A plain source keeps its own type, so it costs no virtual call.
  template <class Use>
  auto with_source(const Use& use) const {
    return supplied != nullptr ? use(*supplied) : use(PlainSource(matrix, lines, depth));
  }

  Storage storage() const {
    Storage storage = with_source([](const auto& source) { return source.storage(); });
    storage.type = matrix.type;
    return storage;
  }

  Panel in_place(const Layout& layout) const {
    return with_source([&](const auto& source) { return source.in_place(0, 0, layout); });
  }
};

// Holds the source of an operand as a kernel with this layout sees it. To a real kernel, a complex
// line is two lines. That is how real times complex products run, and complex ones on a family
// without a complex kernel.
class SourceForKernel {
 public:
  SourceForKernel(const Operand& operand, const Layout& layout);
  SourceForKernel(const SourceForKernel&) = delete;
  SourceForKernel& operator=(const SourceForKernel&) = delete;

  Index lines() const { return lines_; }
  const Source* operator->() const { return source_; }

 private:
  std::variant<std::monostate, PlainSource, SplitSource, PackedMatrix> own_;
  const Source* source_;
  Index lines_;
};

Shape shape_of(const Product& product, const Batch& batch);

}  // namespace sfc
