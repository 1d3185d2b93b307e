// Where a product's operands come from, and packing: copying them into a kernel's order.
//
// We call a row of A or a column of B a line, so one interface serves both operands. A source need
// only be able to copy some of its lines into a small matrix. That is enough to pack it, and so to
// multiply it on any kernel, without the operand ever existing as a whole. These are the sources:
//
//   PlainSource      a matrix in memory                                   plain_source.hpp
//   SplitSource      a complex matrix, as a real kernel sees it           plain_source.hpp
//   PackedMatrix     weights that were packed ahead of their products     packed_matrix.hpp
//   PackedTranspose  the transpose of such weights                        packed_matrix.hpp
//   Symmetric        a matrix of which one triangle is stored             symmetric.hpp
//   Dequantized      the transpose of quantised weights, as floats        dequantized.hpp
//   MatrixSum        a sum of sub-matrices                                strassen/sums.hpp
//
// A kernel reads MR rows of A and NR columns of B in step along K. In a user's array those elements
// may be pages apart, which wastes cache lines and TLB entries. Packing copies them into
// micro-panels that the kernel reads front to back. With a width (MR or NR) of 3 and a group of 2,
// five lines are stored at these offsets:
//
//             k = 0   1    2   3    4   5
//           +--------+--------+--------+
//   line 0  |  0   1 |  6   7 | 12  13 |
//   line 1  |  2   3 |  8   9 | 14  15 |   micro-panel 0
//   line 2  |  4   5 | 10  11 | 16  17 |
//           +--------+--------+--------+
//   line 3  | 18  19 | 24  25 | 30  31 |
//   line 4  | 20  21 | 26  27 | 32  33 |   micro-panel 1
//    zeros  | 22  23 | 28  29 | 34  35 |
//           +--------+--------+--------+
//
// The group is 1, except for instructions that take several steps of K at once. Packing is also
// where any type, byte order and strides become the kernel's, so no array is ever copied whole. The
// planner decides whether to pack, and panels.hpp when, and into which buffer.
#pragma once

#include "core/shape.hpp"
#include "operands/micro_panels.hpp"
#include "operands/prefetch_list.hpp"

namespace sfc {

class Source {
 public:
  virtual ~Source() = default;

  // Says how the lines lie in memory, apart from their type.
  virtual Storage storage() const = 0;

  // Copies some lines, over a range of K, into the rows of a matrix.
  virtual void fetch(Range lines, Range depth, const Matrix& to) const = 0;

  // Lists the memory that holds them.
  virtual void list_prefetches(Range lines, Range depth, PrefetchList& ranges) const = 0;

  // Packs them, and pads with zeros to whole micro-panels and to a multiple of `depth_step`. This
  // goes through `fetch` and a buffer in L1, unless the source knows a shorter way.
  virtual void pack(Range lines, Range depth, Index depth_step, const MicroPanels& to) const;

  // Returns a panel that reads the lines where they lie, from the given line and step of K. Only a
  // source whose `storage` allows that needs to implement it.
  virtual Panel in_place(Index /*line*/, Index /*position*/, const Layout& /*layout*/) const {
    return {};
  }
};

// Rounds rows of contiguous float32 to the 8-bit activations of a quantised product. `depth` is a
// multiple of `kBlockDepth`. Rows that only pad a micro-panel are left as they are, since no kernel
// uses their results.
void quantize_rows(const Matrix& from, Index rows, Index depth, const MicroPanels& to);

}  // namespace sfc
