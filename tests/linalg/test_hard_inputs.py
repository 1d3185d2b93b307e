"""Matrices on which a careless factorisation fails, through `sfc_blas.linalg` and `install`."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from factors import (
    adjoint,
    assert_product,
    backward_error,
    every_dtype,
    every_family,
    every_way,
    normal,
    positive_definite,
)
from numpy.linalg import LinAlgError
from support import engine_runs

import sfc_blas as sb


def conditioned(n, dtype, condition):
    u, v = (np.linalg.qr(normal((n, n), dtype, seed)).Q for seed in (1, 2))
    return (u * np.geomspace(1, 1 / condition, n)).astype(dtype) @ v


def kahan(n, dtype):
    sine, cosine = np.sin(1.2), np.cos(1.2)
    return ((np.eye(n) - cosine * np.tri(n, k=-1).T) * sine ** np.arange(n)[:, None]).astype(dtype)


HARD = {
    "condition 1e12": lambda n, dtype: conditioned(n, dtype, 1e12),
    "hilbert": lambda n, dtype: scipy.linalg.hilbert(n).astype(dtype),
    "kahan": kahan,
    "scaled rows": lambda n, dtype: np.geomspace(1e-8, 1e8, n)[:, None] * normal((n, n), dtype),
}


def assert_as_small(error, lapacks):
    """Both are a few roundings at most, and differ by chance within that."""
    assert error <= max(3 * lapacks, 1)


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize(("stack", "n"), [((9,), 12), ((), 40), ((), 300)])
@pytest.mark.parametrize("kind", HARD)
@every_way
def test_backward_errors_are_as_small_as_lapacks(ours, kind, stack, n, dtype):
    a = np.broadcast_to(HARD[kind](n, dtype), (*stack, n, n))
    b = a @ normal((n, 30), dtype, 3)
    for name, operands, right in ("solve", (a, b), b), ("inv", (a,), np.eye(n)):
        results = ours(name, *operands), getattr(np.linalg, name)(*operands)
        assert_as_small(*(backward_error(a, x, right) for x in results))
    results = ours("qr", a), np.linalg.qr(a)
    assert_as_small(*(backward_error(q, r, a) for q, r in results))
    assert_as_small(*(backward_error(adjoint(q), q, np.eye(n)) for q, _ in results))


@pytest.mark.parametrize(("stack", "n"), [((9,), 12), ((), 40), ((), 300)])
@pytest.mark.parametrize("kind", HARD)
def test_substitution_is_stable_in_every_component(kind, stack, n):
    t = np.broadcast_to(scipy.linalg.lu(HARD[kind](n, "d"))[2], (*stack, n, n))
    b = t @ normal((n, 30), "d", 3)
    with engine_runs():
        x = sb.linalg.solve_triangular(t, b)
    residual = np.abs(t.astype(np.longdouble) @ x - b)
    assert (residual <= n * np.finfo(float).eps * (np.abs(t) @ np.abs(x))).all()


@pytest.mark.parametrize(("stack", "n"), [((9,), 12), ((), 300)])
@every_way
def test_cholesky_of_an_ill_conditioned_matrix(ours, stack, n):
    root = conditioned(n, "D", 1e6)
    a = np.broadcast_to(root @ adjoint(root), (*stack, n, n))
    factors = ours("cholesky", a), np.linalg.cholesky(a)
    assert_as_small(*(backward_error(each, adjoint(each), a) for each in factors))


@every_family
@every_way
def test_a_tiny_leading_entry_is_pivoted_away(kernel, ours):
    np.testing.assert_allclose(ours("solve", [[1e-20, 1], [1, 1]], [1, 2]), [1, 1], rtol=1e-15)


@every_family
@every_dtype
@pytest.mark.parametrize("n", [3, 70])
@pytest.mark.parametrize("power", [0.93, -0.93, -1.02])
def test_nothing_overflows_at_any_scale(kernel, dtype, n, power):
    """The last power makes every entry subnormal. Scaling by a power of two is exact."""
    exponent = int(power * np.finfo(dtype).maxexp)

    def scaled(x, by):
        return np.ldexp(x.view(x.real.dtype), by).view(x.dtype)

    a = np.round(normal((n, n), dtype)) + 4 * n * np.eye(n, dtype=dtype)
    x = np.round(4 * normal((n, 2), dtype, 1))
    lost_bits = max(0, np.finfo(dtype).minexp - exponent)
    tolerance = 64 * np.finfo(dtype).eps * 2**lost_bits
    far = scaled(a, exponent - 6)
    np.testing.assert_allclose(
        sb.linalg.solve(far, scaled(a @ x, exponent - 6)), x, atol=64 * tolerance
    )
    np.testing.assert_allclose(sb.linalg.qr(far).Q, np.linalg.qr(a).Q, atol=tolerance)
    log = np.linalg.slogdet(a.astype("D")).logabsdet + n * (exponent - 6) * np.log(2)
    np.testing.assert_allclose(sb.linalg.slogdet(far).logabsdet, log, rtol=tolerance)


@every_way
def test_a_determinant_overflows_only_if_its_value_does(ours):
    assert ours("det", np.diag([2.0**900, 2.0**900, 2.0**-900, 2.0**-899])) == 2
    with pytest.warns(RuntimeWarning, match="overflow encountered in det"):
        assert ours("det", -1e200 * np.eye(3)) == -np.inf
    with np.errstate(under="raise"), pytest.raises(FloatingPointError):
        ours("det", 1e-200 * np.eye(3))


def with_one_bad(good, bad, position):
    """A stack that holds `bad` at the position, or `bad` alone."""
    if position is None:
        return bad
    stack = np.tile(good, (21, 1, 1))
    stack[position] = bad
    return stack


@pytest.mark.parametrize("position", [None, 0, 20])
@pytest.mark.parametrize("n", [2, 9, 150])
@pytest.mark.parametrize("dtype", "fdD")
@every_way
def test_singular_and_indefinite_matrices(ours, position, n, dtype):
    good = np.eye(n, dtype=dtype)
    bad = good.copy()
    bad[-2:, -2:] = [[1, 2], [2, 4]]
    a = with_one_bad(good, bad, position)
    for arguments in ("inv", a), ("solve", a, np.ones(n)):
        with pytest.raises(LinAlgError, match="Singular matrix"):
            ours(*arguments)
    for matrix in a, with_one_bad(good, -good, position):
        with pytest.raises(LinAlgError, match="Matrix is not positive definite"):
            ours("cholesky", matrix)
    np.testing.assert_equal(ours("det", a), np.linalg.det(a))
    np.testing.assert_equal(ours("slogdet", a), np.linalg.slogdet(a))


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("place", [(0, 0), (2, 1), (1, 2)])
@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize("name", ["solve", "inv", "cholesky", "det", "slogdet"])
@every_way
def test_a_matrix_that_is_not_finite_gets_numpys_result(ours, name, n, place, value):
    clean = positive_definite((21, n, n), "d")
    a = clean.copy()
    a[(11, *place)] = value
    others = (np.ones(n),) if name == "solve" else ()

    def outcome(function, *arguments):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = np.array(function(*arguments, *others))
            except LinAlgError:
                return None, []
        return result.T if name == "slogdet" else result, [str(each.message) for each in caught]

    result, messages = outcome(ours, name, a)
    expected, their_messages = outcome(getattr(np.linalg, name), a)
    assert messages == their_messages
    if expected is None:
        assert result is None
        return
    np.testing.assert_allclose(result[11], expected[11], rtol=1e-9, atol=1e-12)
    neighbours = np.arange(21) != 11
    np.testing.assert_array_equal(result[neighbours], outcome(ours, name, clean)[0][neighbours])


@pytest.mark.parametrize("n", [3, 40])
@every_way
def test_a_shared_matrix_troubles_every_item_and_a_right_side_only_its_own(ours, n):
    a, b = positive_definite((n, n), "d"), normal((21, n, 1), "d")
    clean = ours("solve", a, b)
    b[11, 1] = np.nan
    clean[11] = np.nan
    np.testing.assert_array_equal(ours("solve", a, b), clean)
    a[0, 0] = np.inf
    np.testing.assert_array_equal(ours("solve", a, b), np.linalg.solve(a, b))
    with pytest.raises(LinAlgError, match="Singular matrix"):
        ours("solve", np.ones((n, n)), b)


@pytest.mark.parametrize("n", [3, 40])
@every_way
def test_nan_in_qr_stays_in_its_own_matrix(ours, n):
    clean = normal((21, n, n), "d")
    a = clean.copy()
    a[11, 1, 1] = np.nan
    for result, unspoilt, theirs in zip(
        ours("qr", a), ours("qr", clean), np.linalg.qr(a), strict=True
    ):
        np.testing.assert_array_equal(np.delete(result, 11, 0), np.delete(unspoilt, 11, 0))
        np.testing.assert_array_equal(np.isnan(result).any((1, 2)), np.isnan(theirs).any((1, 2)))


@pytest.mark.parametrize("mode", ["reduced", "complete", "r", "raw"])
@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize(
    "shape", [(3, 5), (5, 3), (1, 1), (20, 2, 4), (70, 90), (90, 70), (0, 3), (3, 0), (0, 2, 2)]
)
@every_way
def test_qr_has_numpys_shapes_and_lapacks_signs(ours, mode, dtype, shape):
    triangular = np.triu(normal(shape, dtype))  # needs no reflections, unless it is complex
    with_zero_column = normal(shape, dtype) * (np.arange(shape[-1]) != 1)
    for a in normal(shape, dtype), triangular, with_zero_column, np.zeros(shape, dtype):
        results = ours("qr", a, mode), np.linalg.qr(a, mode)
        for part, expected in [results] if mode == "r" else zip(*results, strict=True):
            np.testing.assert_allclose(part, expected, atol=1e-11, strict=True)


@pytest.mark.parametrize("n", [4, 120])
@every_way
def test_qr_of_a_rank_deficient_matrix(ours, n):
    a = normal((n + 3, 2), "d") @ normal((2, n), "d", 1)
    q, r = ours("qr", a)
    assert_product(q, r, a)
    assert_product(q.T, q, np.eye(n))
