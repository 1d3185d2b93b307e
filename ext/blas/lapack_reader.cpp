#include "blas/lapack_reader.hpp"

#include <algorithm>
#include <string_view>

#include "blas/entry.hpp"
#include "core/scalars.hpp"

namespace sfc::blas {

linalg::LapackCall LapackReader::call() const {
  using enum Argument;
  const auto matrix = [&](Argument data, Argument stride) {
    return matrix_at(address(data), integer(stride), Order::column_major, Op::none, given_.type);
  };
  const Type integers = given_.has_64_bit_integers ? Type::i64 : Type::i32;
  return {.routine = given_.routine,
          .is_on_right = letter(side) == 'R',
          .triangle = letter(uplo) == 'U' ? Triangle::upper : Triangle::lower,
          .transposes = letter(trans) == 'T' || letter(trans) == 'C',
          .conjugates = letter(trans) == 'C',
          .diagonal = letter(diag) == 'U' ? Diagonal::unit : Diagonal::stored,
          .m = rows(),
          .n = integer(n),
          .k = has(jobz) ? vectors_to_find() : integer(k),
          .sides = integer(nrhs),
          .a = matrix(a, lda),
          .b = matrix(b, ldb),
          .pivots = {address(ipiv), size_of(integers), size_of(integers), integers},
          .tau = address(tau),
          .tau_of_p = address(taup),
          .d = address(d),
          .e = address(e),
          .u = matrix(u, ldu),
          .vh = matrix(vt, ldvt),
          .rcond = has(rcond) ? scalar_at(address(rcond), part_type(given_.type)).real() : 0,
          .host = is_driver(given_.routine) ? linalg::HostLapack::used_by(given_.host) : nullptr};
}

Index LapackReader::vectors_to_find() const {
  const Index cols = integer(Argument::n);
  const char job = letter(Argument::jobz);
  return job == 'N' ? 0 : job == 'A' ? std::max(rows(), cols) : std::min(rows(), cols);
}

bool LapackReader::has_best_workspaces() const {
  using enum Argument;
  std::int64_t query = -1;
  LapackWords words = given_.words;
  words[position_of(lwork) - 1] = &query;
  call_fortran(given_.host, words);
  const auto best = [&](Argument room) {
    return scalar_at(address(room), part_type(given_.type)).real();
  };
  const auto suffices = [&](Argument size, double wanted) { return real(integer(size)) >= wanted; };
  return integer(info) == 0 && suffices(lwork, best(work)) &&
         (!has(lrwork) || suffices(lrwork, best(rwork))) &&
         (!has(liwork) || integer(liwork) >= integer(iwork));
}

int LapackReader::first_bad_argument() const {
  for (const Argument argument : signature_of(given_.routine).arguments) {
    if (!is_valid(argument)) return position_of(argument);
  }
  return 0;
}

void LapackReader::set_integer(Argument argument, Index value) const {
  if (!has(argument)) return;
  if (given_.has_64_bit_integers) {
    *reinterpret_cast<std::int64_t*>(address(argument)) = value;
  } else {
    *reinterpret_cast<std::int32_t*>(address(argument)) = static_cast<std::int32_t>(value);
  }
}

void LapackReader::set_workspace_size() const {
  if (!has(Argument::work)) return;
  // Single precision must not round a large size down.
  const double size = real(least_workspace() + (least_workspace() >> 23));
  with_scalar(given_.type, [&]<class T>(T) {
    *reinterpret_cast<T*>(address(Argument::work)) = scalar_as<T>(size);
  });
}

char LapackReader::letter(Argument argument) const {
  return has(argument) ? static_cast<char>(*address(argument) & ~('a' - 'A')) : '\0';
}

// What LAPACK demands. We use none of it.
Index LapackReader::least_workspace() const {
  const Lapack routine = given_.routine;
  if (routine == Lapack::sytrd) return 1;
  if (routine == Lapack::gebrd)
    return std::min(rows(), integer(Argument::n)) > 0 ? std::max(rows(), integer(Argument::n)) : 1;
  const bool is_by_rows = applies_q(routine) ? letter(Argument::side) == 'R' : is_lq(routine);
  return std::max<Index>(is_by_rows ? rows() : integer(Argument::n), 1);
}

// LAPACK checks each argument in turn, against those before it.
bool LapackReader::is_valid(Argument argument) const {
  using enum Argument;
  const Lapack routine = given_.routine;
  const auto is_among = [&](std::string_view letters) {
    return letters.find(letter(argument)) != std::string_view::npos;
  };
  const auto is_at_least = [&](Index least) {
    return integer(argument) >= std::max<Index>(least, 1);
  };
  const Index cols = integer(n);
  const Index side_of_q = letter(side) == 'R' || routine == Lapack::orglq ? cols : rows();
  switch (argument) {
    case side: return is_among("LR");
    case uplo: return is_among("UL");
    case diag: return is_among("NU");
    case trans:
      return is_among(!applies_q(routine) ? "NTC" : is_complex(given_.type) ? "NC" : "NT");
    case m:
    case nrhs: return integer(argument) >= 0;
    case n: return cols >= 0 && (!forms_q(routine) || std::max(rows(), cols) == side_of_q);
    case k:
      return integer(k) >= 0 &&
             integer(k) <= (forms_q(routine) ? std::min(rows(), cols) : side_of_q);
    case lda:
      return is_at_least(!applies_q(routine) ? rows() : is_lq(routine) ? integer(k) : side_of_q);
    case ldb: return is_at_least(rows());
    case lwork: return is_workspace_query() || is_at_least(least_workspace());
    default: return true;
  }
}

}  // namespace sfc::blas
