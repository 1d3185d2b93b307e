#include "operands/operand.hpp"

namespace sfc {

SourceForKernel::SourceForKernel(const Operand& operand, const Layout& layout)
    : source_(operand.supplied),
      lines_(operand.lines * lines_in(operand.matrix.type, layout.type)) {
  const Matrix& matrix = operand.matrix;
  if (lines_ == operand.lines) {
    if (source_ == nullptr) source_ = &own_.emplace<PlainSource>(matrix, lines_, operand.depth);
  } else if (source_ != nullptr) {
    const MicroPanels& packed = dynamic_cast<const PackedMatrix&>(*source_).micro_panels();
    source_ = &own_.emplace<PackedMatrix>(packed.split());
  } else if (operand.lines == 1 || matrix.row_stride == size_of(matrix.type)) {
    // The parts of adjacent lines follow one another evenly, so they are a plain real matrix.
    Matrix parts = matrix.part(0);
    parts.row_stride = size_of(parts.type);
    source_ = &own_.emplace<PlainSource>(parts, lines_, operand.depth);
  } else {
    source_ = &own_.emplace<SplitSource>(matrix);
  }
}

}  // namespace sfc
