#include "python/linalg_ufuncs.hpp"

#include <pybind11/gil_safe_call_once.h>

#include <algorithm>
#include <string>

#include "engine/caller.hpp"
#include "linalg/host_lapack.hpp"
#include "python/ufunc_loops.hpp"

namespace sfc::python {
namespace {

using linalg::Routine;

constexpr std::array kUnary{"d->d", "D->D"};
constexpr std::array kBinary{"dd->d", "DD->D"};

constexpr std::array kValues{"d->d", "D->d"};
constexpr std::array kEigh{"d->dd", "D->dD"};
constexpr std::array kSvd{"d->ddd", "D->DdD"};

constexpr LinalgUfuncs kExpectedUfuncs{{
    {"solve", "(m,m),(m,n)->(m,n)", kBinary, Routine::solve},
    {"solve1", "(m,m),(m)->(m)", kBinary, Routine::solve},
    {"inv", "(m,m)->(m,m)", kUnary, Routine::inv},
    {"cholesky_lo", "(m,m)->(m,m)", kUnary, Routine::cholesky, Triangle::lower},
    {"cholesky_up", "(m,m)->(m,m)", kUnary, Routine::cholesky, Triangle::upper},
    {"det", "(m,m)->()", kUnary, Routine::det},
    {"slogdet", "(m,m)->(),()", {"d->dd", "D->Dd"}, Routine::slogdet},
    {"qr_r_raw", "(m,n)->(p)", kUnary, Routine::qr_raw},  // it overwrites its input
    {"qr_reduced", "(m,n),(k)->(m,k)", kBinary, Routine::qr_q},
    {"qr_complete", "(m,n),(n)->(m,m)", kBinary, Routine::qr_q, Triangle::both, QrMode::complete},
    {"eigvalsh_lo", "(m,m)->(m)", kValues, Routine::eigvalsh, Triangle::lower},
    {"eigvalsh_up", "(m,m)->(m)", kValues, Routine::eigvalsh, Triangle::upper},
    {"eigh_lo", "(m,m)->(m),(m,m)", kEigh, Routine::eigh, Triangle::lower},
    {"eigh_up", "(m,m)->(m),(m,m)", kEigh, Routine::eigh, Triangle::upper},
    {"svd", "(m,n)->(p)", kValues, Routine::svdvals},
    {"svd_s", "(m,n)->(m,p),(p),(p,n)", kSvd, Routine::svd},
    {"svd_f", "(m,n)->(m,m),(p),(n,n)", kSvd, Routine::svd, Triangle::both, QrMode::complete},
}};

bool find(LinalgUfunc& ufunc, py::handle module) {
  py::object found = py::getattr(module, ufunc.name, py::none());
  if (!PyObject_TypeCheck(found.ptr(), &PyUFunc_Type)) return false;
  std::string signature = py::str(found.attr("signature"));
  std::erase(signature, ' ');
  ufunc.loops = {loop_of(found.ptr(), NPY_DOUBLE), loop_of(found.ptr(), NPY_CDOUBLE)};
  ufunc.object = found.release().ptr();
  return signature == ufunc.signature && ufunc.loops[0] != nullptr && ufunc.loops[1] != nullptr;
}

std::optional<LinalgUfuncs> find_all() {
  const py::object module =
      py::getattr(py::module_::import("numpy.linalg"), "_umath_linalg", py::none());
  LinalgUfuncs ufuncs = kExpectedUfuncs;
  if (!std::ranges::all_of(ufuncs, [&](LinalgUfunc& each) { return find(each, module); }))
    return std::nullopt;
  // A loop must report a singular matrix by the "invalid" flag.
  const HandingBack to_numpy;
  double zero = 0;
  double inverse = 0;
  const auto scalar = [](double& x) {
    return LoopArgument{{reinterpret_cast<char*>(&x), 0, 0, Type::f64}, 0, 2};
  };
  const LinalgUfunc& inv = *std::ranges::find(ufuncs, Routine::inv, &LinalgUfunc::routine);
  if (inv.call_loop({1, 1}, std::array{scalar(zero), scalar(inverse)}) != NPY_FPE_INVALID)
    return std::nullopt;
  return ufuncs;
}

}  // namespace

int LinalgUfunc::call_loop(std::initializer_list<npy_intp> sizes,
                           std::span<const LoopArgument> arguments) const {
  std::array<char*, 4> data{};
  std::array<npy_intp, 12> strides{};
  std::size_t count = 0;
  std::size_t next_own = arguments.size();
  for (const auto& [matrix, item_stride, rank] : arguments) {
    data[count] = matrix.data;
    strides[count++] = item_stride;
    if (rank > 0) strides[next_own++] = matrix.row_stride;
    if (rank > 1) strides[next_own++] = matrix.col_stride;
  }
  PyUFunc_getfperr();  // which also clears the flags
  loops[is_complex(arguments.begin()->matrix.type) ? 1 : 0](data.data(), sizes.begin(),
                                                            strides.data(), nullptr);
  return PyUFunc_getfperr();
}

const std::optional<LinalgUfuncs>& linalg_ufuncs() {
  PYBIND11_CONSTINIT static py::gil_safe_call_once_and_store<std::optional<LinalgUfuncs>> found;
  return found.call_once_and_store_result(&find_all).get_stored();
}

const linalg::HostLapack* numpys_lapack() {
  const std::optional<LinalgUfuncs>& ufuncs = linalg_ufuncs();
  return ufuncs ? linalg::HostLapack::used_by(reinterpret_cast<void*>(ufuncs->front().loops[0]))
                : nullptr;
}

}  // namespace sfc::python
