"""LAPACK's routines in the C library, called directly and compared with SciPy's LAPACK."""

import ctypes
import itertools
import re
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import cython_lapack
from support import all_threads, compile_c, engine_runs, require
from test_c_library import LAPACK, TYPES, lapack_name, library

import sfc_blas as sb
from sfc_blas._base.config import engine_options
from sfc_blas._hooks.install import at_any_size
from sfc_blas._hooks.preload import LIBRARY

FAMILIES = [name for name in sb.kernels() if name in ("avx512", "avx2", "neon", "portable")]
OUTSIDE = 777  # fills the rows between a matrix and its leading dimension


def scipys(name):
    capsule = ctypes.py_object(cython_lapack.__pyx_capi__[name])
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    text = label(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return ctypes.CFUNCTYPE(None)(
        pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, text)
    )


def hosted(name):
    """Return our routine under the name that SciPy's LAPACK has."""
    is_wheel = hasattr(ctypes.CDLL(cython_lapack.__file__), "scipy_dgetrf_")
    return library[f"scipy_{name}_" if is_wheel else f"{name}_"]


def call(function, *arguments, integer=np.int32):
    """Call it on copies, with a longer leading dimension after each matrix.

    Return `info`, and the copies of the arrays.
    """
    words, arrays = [], []
    for each in arguments:
        if np.ndim(each) == 2:
            arrays.append(np.full((len(each) + 3, each.shape[1]), OUTSIDE, each.dtype, order="F"))
            arrays[-1][:-3] = each
            words += [arrays[-1], np.array(len(each) + 3, integer)]
        elif np.ndim(each) == 1:
            arrays.append(each.astype(integer if each.dtype.kind == "i" else each.dtype))
            words.append(arrays[-1])
        else:
            words.append(np.array(each, "S1" if isinstance(each, str) else integer))
    info = np.array(-99, integer)
    function(*(ctypes.c_void_p(each.ctypes.data) for each in (*words, info)))
    return int(info), *arrays


def normal(rows, cols, dtype):
    real, imaginary = np.random.default_rng([rows, cols]).standard_normal((2, rows, cols))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def problems(routine, letter, m, n, sides):
    """Yield the arguments for each combination of the routine's options."""
    dtype, k = np.dtype(TYPES[letter]), min(m, n)
    pivots, tau, b = np.zeros(n, int), np.zeros(k, dtype), normal(n, sides, dtype)
    work = np.zeros(64 * (m + n + sides) + 5000, dtype)
    workspace = work, len(work)
    # The pivots are well clear of each other, and so do not depend on rounding.
    dominant = normal(n, n, dtype) / n + 4 * np.eye(n, dtype=dtype)
    shuffled = np.random.default_rng(0).permutation(dominant)
    halves = {"U": np.triu(dominant.real * 0 + 1) > 0, "l": np.tril(dominant.real * 0 + 1) > 0}
    definite = dominant + dominant.conj().T

    def result_of(routine, *arguments):
        return call(scipys(lapack_name(letter, routine)), *arguments)[1:]

    if routine == "getrf":
        a = np.random.default_rng(0).permutation(normal(m, n, dtype) / max(m, n) + 4 * np.eye(m, n))
        yield m, n, a.astype(dtype), pivots[:k]
    elif routine == "gesv":
        yield n, sides, shuffled, pivots, b
    elif routine in ("getrs", "getri"):
        lu, pivots = result_of("getrf", n, n, shuffled, pivots)
        solves = [(op, n, sides, lu[:n], pivots, b) for op in "NtC"]
        yield from solves if routine == "getrs" else [(n, lu[:n], pivots, *workspace)]
    elif routine.startswith("po"):
        for uplo, half in halves.items():
            a = np.where(half, definite, np.nan)
            if routine in ("potrs", "potri"):
                a = result_of("potrf", uplo, n, a)[0][:n]
            yield (uplo, n, sides, a, b) if routine in ("posv", "potrs") else (uplo, n, a)
    elif routine.startswith("tr"):
        for (uplo, half), diag in itertools.product(halves.items(), "NU"):
            a = np.where(half & ~(np.eye(n, dtype=bool) & (diag == "U")), dominant, np.nan)
            solves = [(uplo, op, diag, n, sides, a, b) for op in "NTC"]
            yield from solves if routine == "trtrs" else [(uplo, diag, n, a)]
    elif routine in ("sytrd", "gebrd"):
        # Rounding errors move the reflectors the less, the nearer a matrix is to its reduced form.
        rows = n if routine == "sytrd" else m
        a = normal(rows, n, dtype) / max(m, n) ** 2 + np.eye(rows, n) * (rows != n)
        a = (a + 2 * np.eye(rows, n, 1 if rows >= n else -1) + 2 * np.eye(rows, n)).astype(dtype)
        d, e = (np.zeros(min(rows, n) - less, a.real.dtype) for less in (0, 1))
        if routine == "gebrd":
            yield m, n, a, d, e, tau, tau, *workspace
            return
        for uplo, half in halves.items():
            yield uplo, n, np.where(half, a + a.conj().T, np.nan), d, e, e.astype(dtype), *workspace
    elif routine.startswith("ge"):
        yield m, n, normal(m, n, dtype), tau, *workspace
    else:
        side, is_lq = max(m, n), routine.endswith("lq")
        shape = (k, side) if is_lq else (side, k)
        a = normal(*shape, dtype)
        a, tau, _ = result_of(f"ge{routine[-2:]}f", *shape, a, tau, *workspace)
        a = a[: shape[0]]
        if routine.startswith("org"):
            yield from ((*shape, count, a, tau, *workspace) for count in (k, k // 2, 0))
            return
        c = normal(side, sides, dtype)
        for (where, x), op in itertools.product(
            [("L", c), ("R", c.T)], "NC" if letter in "cz" else "NT"
        ):
            yield where, op, *x.shape, k, a, tau, x, *workspace


def assert_as_lapack(routine, letter, sizes, name="{}_"):
    name, symbol = lapack_name(letter, routine), name
    integer = np.int64 if "64" in symbol else np.int32
    tolerance = 30 * max(sizes) ** 0.5 * np.finfo(TYPES[letter]).eps
    for arguments in problems(routine, letter, *sizes):
        with at_any_size(), engine_runs(path="blocked"):
            info, *ours = call(library[symbol.format(name)], *arguments, integer=integer)
        expected_info, *theirs = call(scipys(name), *arguments)
        assert info == expected_info == 0
        has_workspace = isinstance(arguments[-1], int)
        for x, y in list(zip(ours, theirs, strict=True))[: -1 if has_workspace else None]:
            size = np.nanmax(np.abs(y), where=y != OUTSIDE, initial=1)
            np.testing.assert_allclose(x, y, rtol=0, atol=tolerance * size)


@pytest.mark.parametrize("kernel", FAMILIES, indirect=True)
@pytest.mark.parametrize("letter", "sdcz")
@pytest.mark.parametrize("routine", LAPACK)
def test_results_are_lapacks(routine, letter, kernel):
    for sizes in (1, 1, 1), (7, 3, 2), (5, 18, 1), (90, 70, 33):
        assert_as_lapack(routine, letter, sizes)
    with all_threads(3):
        assert_as_lapack(routine, letter, (130, 150, 9))


@pytest.mark.parametrize("name", ["{}_64_", "scipy_{}_", "scipy_{}_64_"])
@pytest.mark.parametrize("routine", LAPACK)
def test_the_other_names(routine, name):
    for letter in "sdcz":
        assert_as_lapack(routine, letter, (12, 9, 2), name)


@pytest.mark.parametrize("letter", "sz")
@pytest.mark.parametrize("routine", ["getrf", "geqrf", "orgqr", "ormqr"])
@pytest.mark.parametrize("rows", [9000, 70_000])
def test_long_columns_whose_leaves_start_within_a_vector(routine, letter, rows):
    assert_as_lapack(routine, letter, (rows, 19, 1))


@contextmanager
def without_room_for_a_copy():
    with engine_options(scratch_limit=20_000), at_any_size():
        yield


@pytest.mark.parametrize("letter", "dc")
@pytest.mark.parametrize("routine", ["getrf", "gesv", "potrf", "posv", "geqrf", "gelqf"])
def test_a_matrix_too_large_to_copy(routine, letter):
    with without_room_for_a_copy():
        assert_as_lapack(routine, letter, (150, 110, 3))


def hard(kind):
    a = normal(100, 100, "f8")
    if kind == "equal columns":
        a[:, 70] = a[:, 3]
    if kind == "zero column":
        a[:, 70] = 0
    if kind in ("semidefinite", "indefinite"):
        a = a[:, :50] @ a[:, :50].T
    if kind == "indefinite":
        a += np.diag(np.where(np.arange(100) == 70, -1000.0, 1))
    if kind == "nan":
        a += 100 * np.eye(100)
        a[70, 70] = np.nan
    return a


PIVOTS, SIDES = np.zeros(100, int), normal(100, 8, "f8")
WORK = np.zeros(10_000), 10_000
LOST, NAN = "a pivot is lost in rounding errors", "it holds NaN or infinity"
DOUBTS = [
    ("getrf", (100, 100, hard("equal columns"), PIVOTS), LOST),
    ("getrf", (100, 100, hard("nan"), PIVOTS), NAN),
    ("gesv", (100, 8, hard("zero column"), PIVOTS, SIDES), LOST),
    ("potrf", ("L", 100, hard("semidefinite")), LOST),
    ("posv", ("U", 100, 8, hard("nan"), SIDES), NAN),
    ("trtrs", ("U", "N", "N", 100, 8, hard("zero column"), SIDES), LOST),
    ("trtri", ("U", "N", 100, hard("nan")), NAN),
    ("geqrf", (100, 100, hard("nan"), np.zeros(100), *WORK), NAN),
    ("orgqr", (100, 100, 100, hard(""), np.full(100, np.nan), *WORK), NAN),
]


@pytest.mark.parametrize(("routine", "arguments", "reason"), DOUBTS, ids=[x[0] for x in DOUBTS])
def test_a_doubt_gets_the_hosts_own_bits(routine, arguments, reason):
    with at_any_size(), engine_runs(calls=0, fallbacks=1), sb.record() as record:
        ours = call(hosted(f"d{routine}"), *arguments)
    np.testing.assert_equal(ours, call(scipys(f"d{routine}"), *arguments))
    (fallback,) = record.fallbacks
    assert (fallback.call, fallback.reason) == (f"{routine} float64 (100, 100)", reason)


@pytest.mark.parametrize("scale", [np.nan, 1e-300, 1e300])
def test_the_host_reduces_a_matrix_that_is_not_finite_or_needs_scaling(scale):
    a, vector = hard("") * scale, np.zeros(100)
    for name, arguments in [
        ("dsytrd", ("L", 100, a, *[vector] * 3, *WORK)),
        ("dgebrd", (100, 100, a, *[vector] * 4, *WORK)),
    ]:
        with engine_runs(calls=0, fallbacks=1):
            ours = call(hosted(name), *arguments)
        np.testing.assert_equal(ours, call(scipys(name), *arguments))


def test_a_small_call_goes_to_the_host_unless_it_must_be_reproducible():
    arguments = 3, 3, normal(3, 3, "f8"), PIVOTS[:3]
    with engine_runs(calls=0, fallbacks=1):
        ours = call(hosted("dgetrf"), *arguments)
    np.testing.assert_equal(ours, call(scipys("dgetrf"), *arguments))
    with sb.config(reproducible=True), engine_runs():
        call(hosted("dgetrf"), *arguments)


def test_a_matrix_too_long_for_the_scratch_goes_to_the_host():
    rows = 2**19 + 1
    arguments = (
        rows,
        32,
        np.eye(rows, 32, dtype="c16"),
        np.zeros(32, "c16"),
        np.zeros(32, "c16"),
        32,
    )
    with engine_runs(calls=0, fallbacks=1):
        assert call(hosted("zgeqrf"), *arguments)[0] == 0


@pytest.mark.parametrize("memory", [nullcontext, without_room_for_a_copy])
def test_a_clearly_negative_pivot_leaves_the_rows_above_it_finished(memory):
    """SciPy's trust-exact reads them."""
    with memory(), at_any_size(), engine_runs():
        info, ours = call(hosted("dpotrf"), "L", 100, hard("indefinite"))
    expected_info, theirs = call(scipys("dpotrf"), "L", 100, hard("indefinite"))
    assert info == expected_info == 71
    np.testing.assert_allclose(ours[:71, :70], theirs[:71, :70], rtol=0, atol=1e-12)


def test_without_room_for_a_copy_our_own_verdict_stands():
    arguments = 100, 8, hard("zero column"), PIVOTS, SIDES
    with without_room_for_a_copy(), engine_runs():
        info, lu, pivots, b = call(hosted("dgesv"), *arguments)
    expected = call(scipys("dgesv"), *arguments)
    assert info == expected[0] == 71
    np.testing.assert_allclose(lu, expected[1], rtol=0, atol=1e-11)
    np.testing.assert_equal((pivots, b[:100]), (expected[2], SIDES))


def test_the_host_answers_a_workspace_query():
    arguments = 300, 200, normal(300, 200, "f8"), np.zeros(200), np.zeros(1), -1
    with engine_runs(calls=0):
        ours = call(hosted("dgeqrf"), *arguments)
    np.testing.assert_equal(ours, call(scipys("dgeqrf"), *arguments))


PROGRAM = r"""
#include <stdio.h>
void dgesv_(), dgeqrf_();
void xerbla_(const char* name, const int* position, size_t length) {
  printf("[%.*s %d] ", (int)length, name, *position);
}
int main(void) {
  int one = 1, two = 2, query = -1, pivots[2], info;
  double a[] = {1, 4, 2, 2}, b[] = {5, 8}, singular[] = {1, 2, 2, 4}, work;
  dgesv_(&two, &one, a, &two, pivots, b, &two, &info);
  printf("%d %g %g %d, ", info, b[0], b[1], pivots[0]);
  dgesv_(&two, &one, singular, &two, pivots, b, &two, &info);
  printf("%d, ", info);
  dgeqrf_(&two, &two, a, &two, b, &work, &query, &info);
  printf("%d %g, ", info, work);
  dgesv_(&two, &one, a, &one, pivots, b, &two, &info);
  printf("%d", info);
}
"""


def test_a_linked_program_needs_no_other_lapack(tmp_path):
    flags = f"-L{LIBRARY.parent}", f"-Wl,-rpath,{LIBRARY.parent}", "-lsfc_blas", "-std=c99"
    compile_c(PROGRAM, tmp_path / "a.out", *flags)
    output = subprocess.check_output([tmp_path / "a.out"], env={}, text=True)
    assert output == "0 1 2 2, 2, 0 2, [DGESV  4] -4"


def test_a_report_names_what_a_c_program_left_to_lapack(tmp_path):
    lapack = list(Path("/usr/lib").glob("*/lapack/liblapack.so.3"))
    require(lapack, "Debian's LAPACK")
    program = """
        void dgesvd_();
        static double a[200 * 40], s[40], work[9000];
        int main(void) {
          int m = 200, n = 40, size = 9000, info;
          for (int i = 0; i < n; ++i) a[i * m + i] = i;
          dgesvd_("N", "N", &m, &n, a, &m, s, a, &m, a, &m, work, &size, &info, 1L, 1L);
          return s[0] != 39;
        }
    """
    compile_c(program, tmp_path / "a.out", "-std=c99", lapack[0], f"-Wl,-rpath,{lapack[0].parent}")
    command = [sys.executable, "-m", "sfc_blas", "run", "--report", "--", tmp_path / "a.out"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert re.search(r"geqrf +200x40 .*Left to LAPACK.*dgesvd +1 ", report, re.S), report
