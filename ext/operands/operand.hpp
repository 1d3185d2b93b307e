// An operand as the kernels see it: lines that run along K, which are A's rows or B's columns.
#pragma once

#include "core/product.hpp"
#include "core/shape.hpp"
#include "operands/micro_panels.hpp"
#include "operands/strassen_terms.hpp"

namespace sfc {

class Operand {
 public:
  static Operand left(const Product& product, const StrassenTerms* strassen = nullptr);
  static Operand right(const Product& product, const StrassenTerms* strassen = nullptr);

  // The rows of `matrix` are the lines.
  Operand(const Matrix& matrix, Index lines, Index depth, const PackedMatrix* packed = nullptr,
          const MatrixSum* terms = nullptr);

  // Returns the operand as a kernel with this layout sees it. To a real kernel, a complex line is
  // two lines: its real parts, and then its imaginary parts. That is how real times complex
  // products run, and complex ones on a family without a complex kernel.
  Operand seen_as(const Layout& layout) const;

  Index lines() const { return lines_; }
  Index depth() const { return depth_; }
  const MicroPanels* packed() const { return packed_.data != nullptr ? &packed_ : nullptr; }

  // Returns null unless the lines are simply the rows of a matrix.
  const Matrix* plain_matrix() const {
    const bool is_plain = packed() == nullptr && terms_ == nullptr && !has_two_lines_a_row_ &&
                          matrix_.triangle == Triangle::none;
    return is_plain ? &matrix_ : nullptr;
  }

  bool along_depth() const;
  Storage storage() const;

  // Returns a panel that reads the operand where it lies, from the given line and step of K.
  Panel in_place(Index line, Index position, const Layout& layout) const;

  // Lists the memory that holds these lines over this range of K.
  void list_prefetches(Range lines, Range depth, PrefetchList& ranges) const;

  // Copies some lines into the rows of a matrix.
  void fetch(Range lines, Range depth, const Matrix& to) const;

 private:
  Matrix matrix_;
  Index lines_;
  Index depth_;
  MicroPanels packed_{};
  const MatrixSum* terms_;
  bool has_two_lines_a_row_ = false;
};

Shape shape_of(const Product& product, const Batch& batch);

}  // namespace sfc
