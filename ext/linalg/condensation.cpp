#include "linalg/condensation.hpp"

#include "elements/elements.hpp"

namespace sfc::linalg {

// A wide matrix is reduced as its transpose, which swaps the two sides.
Condensation::Condensation(const Context& context, Form form, const Matrix& a, Index rows,
                           Index cols)
    : context_(context),
      reducer_(context, form, rows < cols ? a.transposed() : a, std::max(rows, cols),
               std::min(rows, cols)) {
  if (!is_done()) return;
  const bool is_wide = rows < cols;
  const Index side = std::min(rows, cols);
  const Index length = std::max(rows, cols);
  const auto vector = [&] { return buffers_.allocate(side * context.size()); };
  const auto place = [&](Side& to, const Matrix& room, Index height, Index first_row) {
    const ReflectorStore store{room.at(first_row, 0), vector()};
    to = {{store.vectors, store.tau, height - first_row, side - first_row}, first_row};
    return store;
  };
  condensed_ = {side, vector(), vector(), is_wide ? Triangle::lower : Triangle::upper};
  const bool is_hermitian = form == Form::tridiagonal;
  const Matrix room = reducer_.room_for_reflectors();
  const ReflectorStore q = place(is_wide ? right_ : left_, room, length, is_hermitian ? 1 : 0);
  const ReflectorStore p =
      is_hermitian ? q : place(is_wide ? left_ : right_, room.transposed(), side, 1);
  reducer_.reduce(condensed_.diagonal, condensed_.off_diagonal, q, p);
}

void Condensation::store_values(const Matrix& to) const {
  const Type type = part_type(context_.type());
  elements().convert({condensed_.diagonal, size_of(type), 0, type}, to, condensed_.side, 1);
}

void Condensation::apply(const Side& side, Apply how, const Matrix& c, Index cols) const {
  Buffers buffers;
  if (side.q.count > 0) apply_q(context_, side.q, how, c.at(side.first_row, 0), cols, buffers);
}

}  // namespace sfc::linalg
