"""Eigenvalues and the SVD: residuals, orthogonality and signs, for usual and for hard matrices."""

import ctypes
import itertools
from functools import partial

import numpy as np
import pytest
import scipy.linalg
from factors import adjoint, every_dtype, every_family, every_way, normal, poisoned
from hypothesis import given, settings
from hypothesis import strategies as st
from support import LAYOUTS, all_threads, engine_runs, layouts, widened

import sfc_blas as sb
from sfc_blas._hooks.install import at_any_size

# In roundings, for each square root of the longer side. LAPACK's testers allow 50 for the
# whole side.
TOLERANCE = 6


def hermitian(shape, dtype, seed=0):
    a = normal(shape, dtype, seed)
    return a + adjoint(a)


def relative_errors(actual, expected):
    """Compare each matrix of a stack, relative to its own size."""
    largest = abs(expected).max(axis=(-2, -1), keepdims=True)
    scale = np.where(largest == 0, 1, largest)
    errors, sizes = (
        np.linalg.norm(x / scale, axis=(-2, -1)) for x in (actual - expected, expected)
    )
    return errors / np.where(sizes == 0, np.finfo(sizes.dtype).tiny, sizes)


def assert_close(actual, expected, eps, length):
    assert np.all(relative_errors(actual, expected) <= TOLERANCE * length**0.5 * eps)


def lapacks_worst_residual(a):
    """Return the largest residual of LAPACK's SVD over multiples of A, which round differently."""
    # We call NumPy's LAPACK directly, since `np.linalg.svd` always works in double.
    library = ctypes.CDLL(np.linalg._umath_linalg.__file__)
    letter = scipy.linalg.blas.find_best_blas_type([a])[0]
    names = f"scipy_LAPACKE_{letter}gesdd64_", f"LAPACKE_{letter}gesdd"
    gesdd = next(getattr(library, name) for name in names if hasattr(library, name))
    (m, n), k, row_major = a.shape, min(a.shape), 101
    rows, cols, side = map(ctypes.c_int64, (m, n, k))
    values, u, vh = np.empty(k, a.real.dtype), np.empty((m, k), a.dtype), np.empty((k, n), a.dtype)
    residuals = []
    # The second job finds the values alone, which then go with the first one's vectors.
    for factor, job in itertools.product(np.linspace(1, 2, 100).tolist(), "SN"):
        work = (a * factor).copy()
        arguments = rows, cols, work.ctypes, cols, values.ctypes, u.ctypes, side, vh.ctypes, cols
        assert gesdd(row_major, ord(job), *arguments) == 0
        residuals.append(relative_errors(widened(u) * values @ widened(vh), widened(a * factor)))
    return max(residuals)


def assert_orthonormal(columns):
    gram = adjoint(widened(columns)) @ widened(columns)
    identity = np.broadcast_to(np.eye(gram.shape[-1]), gram.shape)
    assert_close(gram, identity, np.finfo(columns.dtype).eps, columns.shape[-2])


def assert_eigh(a, result, values_alone):
    values, vectors = result
    assert (values.dtype, vectors.dtype) == (a.real.dtype, a.dtype)
    assert np.all(np.diff(values) >= 0)
    assert_orthonormal(vectors)
    for each in values, values_alone:
        product = widened(vectors) * each[..., None, :] @ adjoint(widened(vectors))
        assert_close(product, widened(a), np.finfo(a.dtype).eps, a.shape[-1])


def assert_svd(a, result, values_alone, may_miss_with_lapack=False):
    u, values, vh = result
    assert (u.dtype, values.dtype, vh.dtype) == (a.dtype, a.real.dtype, a.dtype)
    assert np.all(np.diff(values) <= 0)
    assert np.all(values >= 0)
    assert_orthonormal(u)
    assert_orthonormal(adjoint(vh))
    k = values.shape[-1]
    bound = TOLERANCE * max(a.shape[-2:]) ** 0.5 * np.finfo(a.dtype).eps
    for each in values, values_alone:
        product = widened(u[..., :k]) * each[..., None, :] @ widened(vh[..., :k, :])
        errors = relative_errors(product, widened(a))
        # The iteration and the deflation that we borrow neglect elements of dozens of roundings.
        # So a matrix may miss the bound, but only where LAPACK itself does, and by as much.
        for item in map(tuple, np.argwhere(~(errors <= bound))):
            assert may_miss_with_lapack
            lapacks = lapacks_worst_residual(a[item])
            assert lapacks > bound
            assert errors[item] <= 1.1 * lapacks


def check_eigh(a, path):
    with engine_runs(path=path, calls=2):
        results = sb.linalg.eigh(a), sb.linalg.eigvalsh(a)
    assert_eigh(a, *results)


def check_svd(a, path, full_matrices=False, may_miss_with_lapack=False):
    with engine_runs(path=path, calls=2):
        results = sb.linalg.svd(a, full_matrices), sb.linalg.svdvals(a)
    m, n = a.shape[-2:]
    assert results[0].U.shape[-2:] == (m, m if full_matrices else min(m, n))
    assert results[0].Vh.shape[-2:] == (n if full_matrices else min(m, n), n)
    assert_svd(a, *results, may_miss_with_lapack)


@every_family
@every_dtype
def test_stacks_run_across_the_lanes(kernel, dtype):
    for side in 1, 2, 3, 6, 9:
        check_eigh(hermitian((37, side, side), dtype), "lanes")
    for shape in (1, 1), (2, 2), (3, 3), (1, 5), (9, 4), (3, 8), (9, 9):
        for full_matrices in False, True:
            check_svd(normal((37, *shape), dtype), "lanes", full_matrices)


@every_family
@every_dtype
@pytest.mark.parametrize("threads", [1, 3])
def test_single_matrices(kernel, dtype, threads):
    with all_threads(threads):
        for side in 9, 26, 53, 210:
            check_eigh(hermitian((side, side), dtype), "blocked")
        for shape in (9, 9), (60, 53), (53, 70), (200, 205), (130, 40), (7, 90), (40, 1):
            for full_matrices in False, True:
                check_svd(normal(shape, dtype), "blocked", full_matrices)
        for shape in (30_000, 5), (33, 5000):  # These go through QR in chunks.
            check_svd(normal(shape, dtype), "blocked")


@settings(max_examples=40)
@given(st.integers(1, 90), st.integers(1, 90), st.sampled_from([(), (9,), (2, 3)]), layouts)
def test_any_shape_and_layout(rows, cols, stack, layout):
    shape = (*stack, rows // (1 + 3 * len(stack)) + 1, cols // (1 + 3 * len(stack)) + 1)
    a, square = normal(shape, "D"), hermitian((*shape[:-1], shape[-2]), "d")
    with engine_runs(calls=4):
        assert_svd(a, sb.linalg.svd(LAYOUTS[layout](a)), sb.linalg.svdvals(LAYOUTS[layout](a)))
        given = LAYOUTS[layout](square)
        assert_eigh(square, sb.linalg.eigh(given), sb.linalg.eigvalsh(given))


@every_way
@pytest.mark.parametrize("shape", [(20, 8, 8), (40, 40)])
@pytest.mark.parametrize("uplo", "LUl")
def test_only_one_triangle_and_the_real_diagonal_are_read(ours, shape, uplo):
    a = hermitian(shape, "D")
    half = poisoned(a, lower=uplo != "U") + 5j * np.eye(shape[-1])
    assert_eigh(a, ours("eigh", half, uplo), ours("eigvalsh", half, UPLO=uplo))


def with_values(values, dtype):
    q = np.linalg.qr(normal((len(values),) * 2, dtype)).Q
    a = (q * values @ adjoint(q)).astype(dtype)
    return (a + adjoint(a)) / 2


def hard_matrices(n, dtype):
    """All are Hermitian."""
    eps, steps = np.finfo(dtype).eps, np.arange(n)
    grades = eps ** np.linspace(0, 1, n)
    wilkinson = np.diag(abs(steps - (n - 1) / 2)) + np.eye(n, k=1) + np.eye(n, k=-1)
    glue = np.where(steps[1:] % 7 == 0, eps**0.5, 1)
    matrices = [
        np.ones((n, n)),
        np.zeros((n, n)),
        np.eye(n),
        np.eye(n)[::-1],
        np.diag(-steps),
        wilkinson,
        np.diag(abs(steps % 7 - 3)) + np.diag(glue, 1) + np.diag(glue, -1),
        scipy.linalg.hilbert(n),
        with_values(steps % 3 - 1.0, dtype),
        with_values(1 + steps * eps, dtype),
        with_values(grades, dtype),
        with_values(1.0 * (steps < n // 2), dtype),
        hermitian((n, n), dtype) * np.outer(grades, grades),
        hermitian((n, n), dtype) * np.outer(grades, grades)[::-1, ::-1],
    ]
    return np.array(matrices, dtype)


@every_dtype
@pytest.mark.parametrize("side", [2, 3, 4, 7, 15, 54, 90])
@pytest.mark.parametrize("power", [0, -1, 1])
def test_hard_matrices_need_no_fallback(dtype, side, power):
    scale = (1e200 if np.finfo(dtype).bits == 64 else 1e20) ** power
    a = hard_matrices(side, dtype) * scale
    # In between, the path depends on the width of the CPU's vectors.
    fits_lanes = side <= (15 if "avx512" in sb.kernels() else 7)
    path = "blocked" if side > 24 else "lanes" if fits_lanes else None
    check_eigh(a, path)
    check = partial(check_svd, path=path, may_miss_with_lapack=path == "blocked")
    check(a)
    check(np.tile(a[1:], (1, 3, 1)))  # The first has a test of its own.
    check(a[:, : side // 2], full_matrices=True)


@every_dtype
def test_a_tall_matrix_of_equal_columns(dtype):
    """All its rounding errors are alike, so they grow with the length and not with its root."""
    a = np.ones((270, 90), dtype)
    with engine_runs():
        u, values, vh = sb.linalg.svd(a, full_matrices=False)
    for product, whole in (adjoint(u) @ u, np.eye(90)), (u * values @ vh, a):
        assert np.linalg.norm(product - whole) < 270 * np.finfo(dtype).eps * np.linalg.norm(whole)


@pytest.mark.parametrize("scale", [1e-305, 1e305])
def test_at_the_ends_of_the_range_lapack_scales_a_large_matrix(scale):
    a = hermitian((40, 40), "d") * scale
    check_eigh(np.tile(a[:5, :5], (8, 1, 1)), "lanes")
    with engine_runs(calls=2, fallbacks=2):
        ours = sb.linalg.eigh(a), sb.linalg.svd(a)
    np.testing.assert_equal(ours, (np.linalg.eigh(a), np.linalg.svd(a)))


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except np.linalg.LinAlgError as error:
        return str(error)


@every_way
@pytest.mark.parametrize("name", ["eigh", "eigvalsh", "svd", "svdvals"])
@pytest.mark.parametrize("shape", [(20, 2, 2), (20, 7, 7), (6, 30, 30)])
@pytest.mark.parametrize("place", [(0, 0), (1, 0)])
def test_nan_gets_numpys_verdict_and_spares_the_neighbours(ours, name, shape, place):
    a = hermitian(shape, "d")
    clean = ours(name, a)
    a[(5, *place)] = np.nan
    expected = outcome(getattr(np.linalg, name), a)
    with engine_runs(fallbacks=1):
        result = outcome(ours, name, a)
    if isinstance(expected, str):
        assert result == expected
        return
    parts = (x if isinstance(x, tuple) else (x,) for x in (result, expected, clean))
    for part, numpys, without_nan in zip(*parts, strict=True):
        np.testing.assert_array_equal(part[5], numpys[5])
        np.testing.assert_array_equal(np.delete(part, 5, 0), np.delete(without_nan, 5, 0))


@pytest.mark.parametrize("name", ["eigh", "svd"])
def test_an_item_does_not_depend_on_its_neighbours(name):
    function, a = getattr(sb.linalg, name), hard_matrices(7, "d")
    with engine_runs(path="lanes", calls=2):
        mixed, alike = function(a), function(np.tile(a[10], (16, 1, 1)))
    for x, y in zip(mixed, alike, strict=True):
        np.testing.assert_array_equal(x[10], y[0])


def assert_same_signs(function, matrices, **options):
    """A rounding error can give LAPACK's iteration another sweep, and that can flip two vectors."""
    agreed = 0
    for a in matrices:
        with sb.installed(), at_any_size(), engine_runs(path="blocked"):
            result = function(a, **options)
        pairs = zip(result, function(a, **options), strict=True)
        agreed += all(np.allclose(ours, theirs, rtol=0, atol=1e-9) for ours, theirs in pairs)
    assert agreed >= len(matrices) - 1


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("library", [np.linalg, scipy.linalg], ids=["numpy", "scipy"])
def test_install_keeps_lapacks_signs(dtype, library):
    for shape in (7, 7), (25, 25), (26, 26), (110, 110), (70, 50), (50, 70), (300, 21):
        for is_full in False, True:
            assert_same_signs(library.svd, normal((4, *shape), dtype), full_matrices=is_full)
    assert_same_signs(library.svd, normal((4, 9, 20_000), dtype), full_matrices=False)
    for n, uplo in itertools.product([7, 25, 26, 110], "LU"):
        options = (
            {"UPLO": uplo} if library is np.linalg else {"lower": uplo == "L", "driver": "evd"}
        )
        assert_same_signs(library.eigh, hermitian((4, n, n), dtype), **options)


@every_family
@pytest.mark.parametrize("dtype", "dD")
def test_stacks_under_install_keep_lapacks_signs_across_the_lanes(kernel, dtype):
    calls = [
        (np.linalg.eigh, hermitian((200, n, n), dtype), uplo)
        for n, uplo in itertools.product([1, 2, 3, 8, 25], "LU")
    ]
    for m, n in (1, 1), (2, 2), (3, 3), (4, 1), (3, 2), (5, 4), (9, 3), (20, 25):
        shapes = itertools.product([(200, m, n), (200, n, m)], [False, True])
        calls += [(np.linalg.svd, normal(shape, dtype), is_full) for shape, is_full in shapes]
    for function, *arguments in calls:
        with sb.installed(), engine_runs(path="lanes"):
            result = function(*arguments)
        pairs = zip(result, function(*arguments), strict=True)
        distances = sum(abs(ours - theirs).reshape(200, -1).max(axis=1) for ours, theirs in pairs)
        assert np.mean(distances < 1e-9) > 0.97


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("side", [2, 3, 7, 15])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_hard_stacks_under_install(dtype, side, scale):
    a = hard_matrices(side, dtype) * scale
    tall = np.tile(a, (1, 3, 1))
    with sb.installed(), engine_runs(path="lanes", calls=3):
        results = np.linalg.eigh(a), np.linalg.svd(a), np.linalg.svd(tall)
    assert_eigh(a, results[0], results[0].eigenvalues)
    assert_svd(a, results[1], results[1].S, may_miss_with_lapack=True)
    assert_svd(tall, results[2], results[2].S, may_miss_with_lapack=True)


@every_way
@pytest.mark.parametrize("shape", [(3, 3), (4, 3), (6, 2), (2, 6)])
@pytest.mark.parametrize("others", [0, 1])
def test_nan_is_found_wherever_it_is(ours, shape, others):
    for place in np.ndindex(shape):
        a = np.full((9, *shape), others, "d")
        a[(4, *place)] = np.nan
        with pytest.raises(np.linalg.LinAlgError, match="SVD did not converge"):
            ours("svd", a)
        if shape == (3, 3):
            with engine_runs(fallbacks=1):
                outcome(ours, "eigh", a, "L" if place[0] >= place[1] else "U")


@every_dtype
def test_a_hermitian_svd(dtype):
    a = hermitian((5, 30, 30), dtype)
    with engine_runs(calls=2):
        results = [sb.linalg.svd(a, compute_uv=x, hermitian=True) for x in (True, False)]
    assert_svd(a, *results)


@pytest.mark.parametrize("name", ["eigh", "svd"])
def test_reproducible_results_have_the_same_bits_on_any_number_of_threads(name):
    a = hermitian((260, 260), "d") if name == "eigh" else normal((9000, 120), "d")
    options = {} if name == "eigh" else {"full_matrices": False}
    results = []
    for threads in 1, 2, 5:
        with all_threads(threads), sb.config(reproducible=True), engine_runs():
            results.append(getattr(sb.linalg, name)(a, **options))
    np.testing.assert_equal(results[1:], [results[0]] * 2)
