// Reads and checks the arguments of a LAPACK routine, by their names in its signature.
#pragma once

#include "blas/lapack.hpp"
#include "linalg/lapack.hpp"

namespace sfc::blas {

class LapackReader {
 public:
  explicit LapackReader(const LapackArguments& given)
      : given_(given),
        positions_(kPositions[parts_of(given.type) - 1][static_cast<int>(given.routine)].data()) {}

  // Returns zero for an argument that the routine does not have.
  Index integer(Argument argument) const {
    if (!has(argument)) return 0;
    return given_.has_64_bit_integers ? *reinterpret_cast<std::int64_t*>(address(argument))
                                      : *reinterpret_cast<std::int32_t*>(address(argument));
  }
  char letter(Argument argument) const;  // the same, in upper case

  Index rows() const { return integer(has(Argument::m) ? Argument::m : Argument::n); }
  bool is_workspace_query() const {
    using enum Argument;
    return integer(lwork) == -1 || integer(lrwork) == -1 || integer(liwork) == -1;
  }

  linalg::LapackCall call() const;

  // Counts from one, and returns zero if all are valid.
  int first_bad_argument() const;

  // For a driver, the host checks the arguments. This asks it for the best sizes of the workspaces,
  // which also sets `info`, and returns whether the caller has brought that much.
  bool has_best_workspaces() const;

  // These do nothing if the routine has no such argument.
  void set_integer(Argument argument, Index value) const;
  void set_workspace_size() const;

 private:
  // For real and complex types, and each routine and argument. They count from one, so zero means
  // that there is none.
  static constexpr auto kPositions = [] {
    using OfRoutine = std::array<std::uint8_t, static_cast<int>(Argument::info) + 1>;
    std::array<std::array<OfRoutine, kSignatures.size()>, 2> positions{};
    for (std::size_t routine = 0; routine < kSignatures.size(); ++routine) {
      std::uint8_t real_position = 0;
      for (std::uint8_t position = 0; const Argument argument : kSignatures[routine].arguments) {
        if (argument != Argument::rwork && argument != Argument::lrwork)
          positions[0][routine][static_cast<int>(argument)] = ++real_position;
        positions[1][routine][static_cast<int>(argument)] = ++position;
      }
    }
    return positions;
  }();

  int position_of(Argument argument) const { return positions_[static_cast<int>(argument)]; }
  bool has(Argument argument) const { return position_of(argument) != 0; }
  char* address(Argument argument) const {
    return has(argument) ? static_cast<char*>(given_.words[position_of(argument) - 1]) : nullptr;
  }

  Index vectors_to_find() const;
  Index least_workspace() const;
  bool is_valid(Argument argument) const;

  const LapackArguments& given_;
  const std::uint8_t* positions_;
};

}  // namespace sfc::blas
