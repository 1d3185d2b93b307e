// Reads and checks the arguments of a LAPACK routine, by their names in its signature.
#pragma once

#include "blas/lapack.hpp"
#include "linalg/lapack.hpp"

namespace sfc::blas {

class LapackReader {
 public:
  explicit LapackReader(const LapackArguments& given) : given_(given) {}

  // Returns zero for an argument that the routine does not have.
  Index integer(Argument argument) const {
    if (!has(argument)) return 0;
    return given_.has_64_bit_integers ? *reinterpret_cast<std::int64_t*>(address(argument))
                                      : *reinterpret_cast<std::int32_t*>(address(argument));
  }

  Index rows() const { return integer(has(Argument::m) ? Argument::m : Argument::n); }
  bool is_workspace_query() const { return integer(Argument::lwork) == -1; }

  linalg::LapackCall call() const;

  // Counts from one, and returns zero if all are valid.
  int first_bad_argument() const;

  void set_info(Index value) const;
  void set_workspace_size() const;  // if the routine has a workspace

 private:
  // For each routine and argument. They count from one, so zero means that there is none.
  static constexpr auto kPositions = [] {
    std::array<std::array<std::uint8_t, static_cast<int>(Argument::info) + 1>, kSignatures.size()>
        positions{};
    for (std::size_t routine = 0; routine < positions.size(); ++routine) {
      for (std::uint8_t position = 0; const Argument argument : kSignatures[routine].arguments)
        positions[routine][static_cast<int>(argument)] = ++position;
    }
    return positions;
  }();

  int position_of(Argument argument) const {
    return kPositions[static_cast<int>(given_.routine)][static_cast<int>(argument)];
  }
  bool has(Argument argument) const { return position_of(argument) != 0; }
  char* address(Argument argument) const {
    return has(argument) ? static_cast<char*>(given_.words[position_of(argument) - 1]) : nullptr;
  }

  char letter(Argument argument) const;
  Index least_workspace() const;
  bool is_valid(Argument argument) const;

  const LapackArguments& given_;
};

}  // namespace sfc::blas
