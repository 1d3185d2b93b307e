#include "python/linalg_loops.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <limits>
#include <string>
#include <string_view>

#include "core/float_state.hpp"
#include "linalg/routines.hpp"
#include "python/arrays.hpp"
#include "python/fallback.hpp"
#include "python/takeover.hpp"
#include "python/ufunc_loops.hpp"
#include "runtime/stack.hpp"
#include "runtime/threads.hpp"

namespace sfc::python {
namespace {

using linalg::Routine;

struct LinalgUfunc {
  const char* name;
  const char* signature;
  Routine routine;
  // The role of each argument in the `Problem`, and then the number of its core axes.
  std::string_view arguments;
  Triangle triangle = Triangle::none;
};

constexpr LinalgUfunc kLinalgUfuncs[kLinalgUfuncCount] = {
    {"solve", "(m,m),(m,n)->(m,n)", Routine::solve, "a2b2x2"},
    {"solve1", "(m,m),(m)->(m)", Routine::solve, "a2b1x1"},
    {"inv", "(m,m)->(m,m)", Routine::inv, "a2x2"},
    {"cholesky_lo", "(m,m)->(m,m)", Routine::cholesky, "a2x2", Triangle::lower},
    {"cholesky_up", "(m,m)->(m,m)", Routine::cholesky, "a2x2", Triangle::upper},
    {"det", "(m,m)->()", Routine::det, "a2x0"},
    {"slogdet", "(m,m)->(),()", Routine::slogdet, "a2x0y0"},
    {"qr_r_raw", "(m,n)->(p)", Routine::qr_raw, "a2y1"},  // it overwrites its input
    {"qr_reduced", "(m,n),(k)->(m,k)", Routine::qr_q, "a2y1x2"},
    {"qr_complete", "(m,n),(n)->(m,m)", Routine::qr_q, "a2y1x2"},
};

// `numpy.linalg` computes in double precision, whatever it is given.
constexpr int kLinalgTypes[] = {NPY_DOUBLE, NPY_CDOUBLE};
PyUFuncGenericFunction numpys_loops[kLinalgUfuncCount][2];

linalg::Problem problem_of(const LinalgUfunc& ufunc, Type type, char** data, const npy_intp* size,
                           const npy_intp* step) {
  linalg::Problem p{.routine = ufunc.routine,
                    .type = type,
                    .count = size[0],
                    .m = size[1],
                    .n = size[1],
                    .sides = 0};
  const std::size_t count = ufunc.arguments.size() / 2;
  const npy_intp* core_step = step + count;
  for (std::size_t i = 0; i < count; ++i) {
    const char role = ufunc.arguments[2 * i];
    const int rank = ufunc.arguments[2 * i + 1] - '0';
    (role == 'a'   ? p.a
     : role == 'b' ? p.b
     : role == 'x' ? p.x
                   : p.y) = {
        {data[i], rank > 0 ? core_step[0] : 0, rank > 1 ? core_step[1] : 0, type}, step[i]};
    core_step += rank;
  }
  p.a.matrix.triangle = ufunc.triangle;
  if (p.routine == Routine::solve) p.sides = ufunc.arguments[3] == '2' ? size[2] : 1;
  if (p.routine == Routine::qr_raw || p.routine == Routine::qr_q) p.n = size[2];
  if (p.routine == Routine::qr_raw) p.x = p.a;
  if (p.routine == Routine::qr_q)
    p.sides = std::string_view(ufunc.name) == "qr_complete" ? p.m : size[3];
  return p;
}

// The signatures of QR leave the number of reflectors open.
bool has_usual_sizes(const LinalgUfunc& ufunc, const linalg::Problem& p, const npy_intp* size) {
  if (std::string_view(ufunc.name) == "qr_complete") return p.m >= p.n;
  return (p.routine != Routine::qr_raw && p.routine != Routine::qr_q) ||
         size[3] == std::min(p.m, p.n);
}

// NumPy's loops report a failed item by a result of NaN, and by the "invalid" flag.
void mark_as_failed(const linalg::Problem& p, Index item) {
  constexpr double kNan[] = {std::numeric_limits<double>::quiet_NaN(),
                             std::numeric_limits<double>::quiet_NaN()};
  for (Index row = 0; row < p.n; ++row) {
    for (Index col = 0; col < (p.routine == Routine::solve ? p.sides : p.n); ++col)
      std::memcpy(p.x[item].at(row, col).data, kNan, size_of(p.type));
  }
  raise_float_errors(FE_INVALID);
}

void run_linalg_loop(int which, int type_index, char** data, const npy_intp* size,
                     const npy_intp* step, void* extra) {
  const PyUFuncGenericFunction original = numpys_loops[which][type_index];
  LoopCall* const call = LoopCall::current();
  if (call == nullptr) return original(data, size, step, extra);
  const LinalgUfunc& ufunc = kLinalgUfuncs[which];
  const linalg::Problem p =
      problem_of(ufunc, type_index == 0 ? Type::f64 : Type::c128, data, size, step);
  const auto hand_back_items = [&](Range items, const char* reason) {
    std::array<char*, 3> some{};
    for (std::size_t i = 0; i < ufunc.arguments.size() / 2; ++i)
      some[i] = data[i] + items.begin * step[i];
    std::array<npy_intp, 4> sizes{items.size()};
    const bool has_three =
        p.routine == Routine::qr_raw || std::string_view(ufunc.name) == "qr_reduced";
    std::copy_n(size + 1,
                has_three                                      ? 3
                : std::strchr(ufunc.signature, 'n') != nullptr ? 2
                                                               : 1,
                sizes.begin() + 1);
    const npy_intp shape[] = {p.m, p.n};
    fall_back(
        [&] {
          return std::string(reason) + kReasonEnd + ufunc.name + " " + name_of(p.type) + " " +
                 text_of(shape);
        },
        [&] { return original(some.data(), sizes.data(), step, extra), true; });
  };
  if (p.m == 0 || p.n == 0 || !has_usual_sizes(ufunc, p, size))
    return hand_back_items({0, p.count}, kUnusualArguments);
  try {
    const HostPreference host(Host::openblas);
    std::vector<linalg::Trouble> troubles;
    with_ample_stack([&] { troubles = linalg::run_routine(p, call->options); });
    for (const linalg::Trouble& trouble : troubles) {
      using enum linalg::Trouble::Kind;
      if (trouble.kind == bad_pivot) mark_as_failed(p, trouble.item);
      if (trouble.kind == overflow) raise_float_errors(FE_OVERFLOW);
      if (trouble.kind == underflow) raise_float_errors(FE_UNDERFLOW);
      // Which results a NaN or an infinity reaches depends on the LAPACK, so let NumPy's decide.
      if (trouble.kind == not_finite) {
        const int earlier = raised_float_errors();
        hand_back_items({trouble.item, trouble.item + 1}, "it holds NaN or infinity");
        raise_float_errors(earlier);
      }
    }
  } catch (const std::bad_alloc&) {
    call->lacks_memory = true;
  }
}

template <std::size_t... kSlot>
constexpr auto make_linalg_loops(std::index_sequence<kSlot...> /*slots*/) {
  return std::array<PyUFuncGenericFunction, sizeof...(kSlot)>{
      [](char** data, const npy_intp* size, const npy_intp* step, void* extra) {
        run_linalg_loop(kSlot / 2, kSlot % 2, data, size, step, extra);
      }...};
}

constexpr auto kLinalgLoops =
    make_linalg_loops(std::make_index_sequence<std::size_t{2} * kLinalgUfuncCount>());

}  // namespace

py::object find_linalg_ufunc(int which, py::handle module) {
  py::object ufunc = py::getattr(module, kLinalgUfuncs[which].name, py::none());
  if (!PyObject_TypeCheck(ufunc.ptr(), &PyUFunc_Type)) return {};
  std::string signature = py::str(ufunc.attr("signature"));
  std::erase(signature, ' ');
  return signature == kLinalgUfuncs[which].signature ? ufunc : py::object();
}

void replace_linalg_loops(int which, PyObject* ufunc) {
  for (int i = 0; i < 2; ++i) {
    // The old loop is noted first, since another thread may call the new one at once.
    if (const auto original = loop_of(ufunc, kLinalgTypes[i]); original != numpys_loops[which][i])
      numpys_loops[which][i] = original;
    if (numpys_loops[which][i] != nullptr)
      set_loop(ufunc, kLinalgTypes[i], kLinalgLoops[2 * which + i]);
  }
}

void restore_linalg_loops(int which, PyObject* ufunc) {
  for (int i = 0; i < 2; ++i) {
    if (numpys_loops[which][i] != nullptr) set_loop(ufunc, kLinalgTypes[i], numpys_loops[which][i]);
  }
}

}  // namespace sfc::python
