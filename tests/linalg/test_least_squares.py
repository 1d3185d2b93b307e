"""`lstsq` and `pinv`, whose rank, residuals and cutoffs must be NumPy's."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg
from factors import adjoint, call_ours, every_dtype, every_family, normal
from support import LAYOUTS, all_threads, engine_runs, widened

import sfc_blas as sb
from sfc_blas._hooks.install import at_any_size
from sfc_blas._linalg.spectral import _proves_full_rank

both_ways = pytest.mark.parametrize(
    "ours",
    [partial(call_ours, way) for way in ("sb.linalg", "installed")],
    ids=["own", "installed"],
)
SHAPES = [(1, 1), (9, 1), (1, 9), (30, 30), (47, 40), (40, 47), (200, 31), (31, 200), (20_000, 6)]


def of_rank(shape, rank, dtype):
    return normal((shape[0], rank), dtype, 1) @ normal((rank, shape[1]), dtype, 2)


def assert_alike(result, expected, roundings):
    for ours, theirs in zip(result, expected, strict=True):
        assert type(ours) is type(theirs)
        eps = np.finfo(theirs.dtype).eps if np.asarray(theirs).dtype.kind in "fc" else 0
        tolerance = roundings * eps * np.abs(theirs).max(initial=0)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance, strict=True)


@every_family
@every_dtype
@pytest.mark.parametrize("sides", [(), (3,), (40,)], ids=str)
def test_full_rank(kernel, dtype, sides):
    for rows, cols in SHAPES:
        a = normal((rows, cols), dtype) / max(rows, cols) ** 0.5 + 4 * np.eye(
            rows, cols, dtype=dtype
        )
        b = normal((rows, *sides), dtype, 1)
        with all_threads(2), engine_runs(path="blocked"):
            result = sb.linalg.lstsq(a, b)
        x, residuals, *others = np.linalg.lstsq(a, b)
        if residuals.size:  # NumPy adds up its own with larger errors than ours.
            squares = abs(a.astype(np.clongdouble) @ x - b) ** 2
            residuals = np.atleast_1d(squares.sum(axis=0)).astype(residuals.dtype)
        assert_alike(result, (x, residuals, *others), 50)


@both_ways
@every_dtype
@pytest.mark.parametrize("shape", [(12, 12), (60, 50), (50, 60), (400, 40), (40, 400)], ids=str)
@pytest.mark.parametrize("rank", [0, 1, 7])
def test_a_lower_rank_gives_the_shortest_solution(ours, dtype, shape, rank):
    a, b = of_rank(shape, rank, dtype), normal((shape[0], 2), dtype)
    result = ours("lstsq", a, b, rcond=1e-3)
    assert (result[2], result[1].shape) == (rank, (0,))
    assert_alike(result, np.linalg.lstsq(a, b, rcond=1e-3), 200)
    assert_alike([ours("pinv", a, 1e-3)], [np.linalg.pinv(a, 1e-3)], 200)


@both_ways
@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("rcond", [None, -1, 0, 1, 2, 3e-3, 3e-7, np.float32(3e-11)], ids=repr)
def test_rcond_decides_the_rank_as_in_numpy(ours, dtype, rcond):
    a = np.eye(60, 11, dtype=dtype) * np.logspace(0, -20, 11, dtype=dtype)
    b = normal((60,), dtype)
    assert_alike(ours("lstsq", a, b, rcond), np.linalg.lstsq(a, b, rcond), 10)
    assert_alike([ours("pinv", a, rcond)], [np.linalg.pinv(a, rcond)], 10)


def test_single_precision_is_left_only_where_it_cannot_tell_the_rank():
    a, b = normal((100, 8), "f"), normal((100,), "f")
    with engine_runs(calls=1):
        assert sb.linalg.lstsq(a, b)[2] == 8
    a[:, 7] = a[:, 0]
    with engine_runs(calls=2):
        result = sb.linalg.lstsq(a, b)
    assert result[2] == 7
    assert_alike(result, np.linalg.lstsq(a, b), 10)


@pytest.mark.parametrize("dtype", "fF")
@pytest.mark.parametrize("shape", [(50, 50), (300, 20), (20, 300)], ids=str)
def test_a_gram_matrix_settles_the_rank_of_an_ill_conditioned_matrix(dtype, shape):
    u, values, vh = np.linalg.svd(normal(shape, dtype), full_matrices=False)
    values[-1] = 3e-5 * values[0]
    a, b = u * values @ vh, normal(shape[:1], dtype)
    with sb.record() as seen:
        x, _, rank, _ = sb.linalg.lstsq(a, b)
        inverses = sb.linalg.pinv(np.stack([a, 1e20 * a]))
    routines = sorted(each.name for each in seen.routines for _ in range(each.calls))
    assert (routines, seen.fallbacks) == (["cholesky", "cholesky", "lstsq", "svd"], [])
    assert rank == min(shape)
    # The results are sensitive to rounding, so their backward errors are what can be checked.
    a, norm, eps = widened(a), np.linalg.norm, np.finfo(dtype).eps
    assert norm(adjoint(a) @ (a @ x - b)) < eps * norm(a) * (norm(a) * norm(x) + norm(b))
    assert norm(a @ inverses[0] @ a - a) < eps * norm(a) ** 2 * norm(inverses[0])


@pytest.mark.parametrize("dtype", "fF")
@pytest.mark.parametrize("rcond", [None, 1e-5])
def test_a_gram_matrix_sees_through_blurred_values(dtype, rcond):
    a = normal((3, 2000, 4), dtype)
    a[1, :, 3] = a[1, :, 0] + (rcond or 0) * a[1, :, 3]
    values = np.linalg.svdvals(a)
    values[:, -1] = 5e-5 * values[:, 0]
    assert _proves_full_rank(a[::2], values[::2], rcond)
    assert not _proves_full_rank(a, values, rcond)
    assert not _proves_full_rank(a.mT, values, rcond)


@both_ways
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtypes", ["dd", "fd", "dD", "Fd", "if"])
def test_any_layout_and_mix_of_types(ours, layout, dtypes):
    a, b = (9 * normal((90, 7), dtypes[0])), normal((90, 2), dtypes[1], 1)
    assert_alike(ours("lstsq", *map(LAYOUTS[layout], (a, b))), np.linalg.lstsq(a, b), 50)


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("shape", [(40, 40), (300, 20), (20, 300)], ids=str)
@pytest.mark.parametrize("rank", [5, 20])
def test_scipys_functions_under_install(dtype, shape, rank):
    a, b = of_rank(shape, rank, dtype), normal((shape[0], 2), dtype)
    expected = scipy.linalg.lstsq(a, b, cond=1e-4), scipy.linalg.pinv(a, rtol=1e-4)
    with sb.installed(), at_any_size(), sb.record() as seen:
        result = scipy.linalg.lstsq(a, b, cond=1e-4), scipy.linalg.pinv(a, rtol=1e-4)
    assert {"gelsd", "gesdd"} <= {each.name for each in seen.routines}
    assert not seen.fallbacks
    assert result[0][2] == expected[0][2] == rank
    assert_alike(result[0][:2] + result[1:], expected[0][:2] + expected[1:], 500)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_large_and_small_scales(scale):
    a, b = normal((300, 9), "d") * scale, normal((300,), "d")
    with engine_runs():
        result = sb.linalg.lstsq(a, b)
    assert_alike(result, np.linalg.lstsq(a, b), 50)


@pytest.mark.parametrize("operand", [0, 1])
@pytest.mark.parametrize("shape", [(10, 10), (90, 7), (7, 90)], ids=str)
def test_nan_gets_numpys_verdict(operand, shape, capfd):
    def outcome(function):
        try:
            return function(*given)
        except np.linalg.LinAlgError as error:
            return str(error)

    given = normal(shape, "d"), normal((shape[0], 2), "d")
    given[operand][3, 1] = np.nan
    expected = outcome(np.linalg.lstsq)
    with engine_runs(calls=0, fallbacks=not isinstance(expected, str)):
        np.testing.assert_equal(outcome(sb.linalg.lstsq), expected)
    with sb.installed():
        np.testing.assert_equal(outcome(np.linalg.lstsq), expected)
    capfd.readouterr()  # LAPACK prints a complaint.


@every_dtype
@pytest.mark.parametrize("shape", [(30, 3, 5), (2, 9, 6, 4), (500, 20), (20, 500)], ids=str)
@pytest.mark.parametrize("options", [{}, {"rtol": None}, {"rtol": 0.01}], ids=str)
def test_pinv(dtype, shape, options):
    a = normal(shape, dtype) + 9 * np.eye(*shape[-2:], dtype=dtype)
    with engine_runs(calls=2):
        result = sb.linalg.pinv(a, **options)
    assert_alike([result], [np.linalg.pinv(a, **options)], 50)


def test_pinv_of_hermitian_matrices_with_a_cutoff_for_each():
    half = normal((4, 6, 6), "D")
    a, cutoffs = half + adjoint(half), np.array([0, 0.2, 0.5, 1])
    with engine_runs(calls=2):
        result = sb.linalg.pinv(a, cutoffs, hermitian=True)
    assert_alike([result], [np.linalg.pinv(a, cutoffs, hermitian=True)], 500)
