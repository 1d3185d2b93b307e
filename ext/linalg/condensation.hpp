// A matrix as a real tridiagonal or bidiagonal one between two products of reflectors:
//
//     A = left T left'        or        A = left B transpose(right)
#pragma once

#include "linalg/condensed.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/reductions.hpp"

namespace sfc::linalg {

class Condensation {
 public:
  // A may have any layout. For the tridiagonal form, its lower triangle is read.
  Condensation(const Context& context, Form form, const Matrix& a, Index rows, Index cols);

  // Whether A is finite and needs no scaling. If not, nothing else here may be used.
  bool is_done() const { return reducer_.is_moderate(); }

  const Condensed& condensed() const { return condensed_; }
  // Copies its diagonal to a column, once that holds the values.
  void store_values(const Matrix& to) const;

  void apply_left(Apply how, const Matrix& c, Index cols) const { apply(left_, how, c, cols); }
  void apply_right(const Matrix& c, Index cols) const { apply(right_, Apply::matrix, c, cols); }

 private:
  struct Side {
    Householder q;
    Index first_row;
  };
  void apply(const Side& side, Apply how, const Matrix& c, Index cols) const;

  const Context& context_;
  Reducer reducer_;
  Buffers buffers_;
  Condensed condensed_{};
  Side left_{};
  Side right_{};
};

}  // namespace sfc::linalg
