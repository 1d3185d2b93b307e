"""Pivots that are lost in rounding errors, which NumPy or SciPy must judge, and sound ones."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.linalg
from factors import adjoint, every_dtype, every_family, every_way, normal, positive_definite
from numpy.linalg import LinAlgError
from support import all_threads, engine_runs

import sfc_blas as sb


def raises(function, *arguments):
    try:
        function(*arguments)
    except LinAlgError:
        return True
    return False


def assert_same_verdicts(ours, name, matrices):
    """Compare them one by one, and return how many NumPy refuses."""
    theirs = [raises(getattr(np.linalg, name), a) for a in matrices]
    assert [raises(ours, name, a) for a in matrices] == theirs
    return sum(theirs)


@every_way
@pytest.mark.parametrize("dtype", "ifdD")
@pytest.mark.parametrize("a", [[[1, 2], [3, 6]], [[1, 1], [3, 3]], np.arange(1, 10).reshape(3, 3)])
def test_the_singular_matrices_of_textbooks(ours, a, dtype):
    a = np.array(a, dtype)
    for name, *others in ("inv",), ("solve", np.ones(len(a))):
        assert raises(ours, name, a, *others) == raises(getattr(np.linalg, name), a, *others)
    assert ours("det", a) == np.linalg.det(a)
    assert ours("slogdet", a) == np.linalg.slogdet(a)


@every_way
@every_dtype
def test_every_singular_matrix_of_four_digits(ours, dtype):
    digits = [x for x in itertools.product(range(1, 10), repeat=4) if x[0] * x[3] == x[1] * x[2]]
    a = np.array(digits, dtype).reshape(209, 2, 2)
    assert assert_same_verdicts(ours, "inv", a) > 150
    np.testing.assert_array_equal(ours("det", a), np.linalg.det(a), strict=True)


@every_family
@every_way
@every_dtype
@pytest.mark.parametrize("n", [2, 3, 5, 8, 70])
def test_equal_columns_or_rows_at_any_scale(kernel, ours, dtype, n):
    a = normal((40 if n < 70 else 4, n, n), dtype)
    a[..., -1] = a[..., 0]
    rows, cols = 2.0 ** np.random.default_rng(0).integers(-20, 20, (2, len(a), n, 1))
    for each in a, a.mT, (rows * a * cols.mT).astype(dtype):
        each = each / dtype.type(8)  # which keeps the determinants in range
        assert_same_verdicts(ours, "inv", each)
        np.testing.assert_array_equal(ours("slogdet", each)[0], np.linalg.slogdet(each)[0])


@every_way
def test_rounding_errors_that_reach_a_pivot_through_a_zero(ours):
    """Nothing cancels in the last pivot itself. It is a multiple of the noise above it."""
    for x, y in itertools.product([3, 7, 10, 49], [1, 5, 6]):
        a = np.array([[x * 10, 1, x * 30], [y, 9, 3 * y], [0, 2, 0]], float)
        assert (ours("det", a), ours("det", a.T)) == (np.linalg.det(a), np.linalg.det(a.T))


@every_family
@every_way
@every_dtype
@pytest.mark.parametrize("n", [3, 8, 40])
def test_semidefinite_matrices(kernel, ours, dtype, n):
    root = normal((60, n, n - 1), dtype)
    assert 0 < assert_same_verdicts(ours, "cholesky", root @ adjoint(root)) < 60
    assert_same_verdicts(ours, "cholesky", [np.full((n, n), 7, dtype)])


@every_way
def test_a_gaussian_kernel_fails_without_any_small_pivot(ours):
    """Here the errors grow from pivot to pivot, until one has the wrong sign."""
    x = np.linspace(0, 1, 16)
    kernels = np.exp(-((x[:, None] - x) ** 2) * np.geomspace(0.5, 10, 200)[:, None, None])
    assert 0 < assert_same_verdicts(ours, "cholesky", kernels) < 200


@every_way
@pytest.mark.parametrize("n", [2, 100])
def test_a_clearly_negative_pivot_needs_no_second_opinion(ours, n):
    last_is_negative = positive_definite((n, n), "d")
    last_is_negative[-1, -1] = -1
    for a in -np.eye(n), last_is_negative:
        with engine_runs(), pytest.raises(LinAlgError, match="not positive definite"):
            ours("cholesky", a)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("twin", [1, 31, 32, 150, 299])
def test_a_doubt_in_any_block_column_of_a_large_matrix(twin, threads):
    a = normal((300, 300), "d") * np.geomspace(1e-9, 1e9, 300)[:, None]
    a[:, twin] = a[:, 0]
    with all_threads(threads), engine_runs(fallbacks=1):
        result = sb.linalg.slogdet(a)
    assert result == np.linalg.slogdet(a)


@every_family
@every_way
@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize(("stack", "n"), [((), 3), ((20,), 6), ((), 40), ((), 200)])
def test_badly_scaled_matrices_stay_with_us(kernel, ours, dtype, stack, n):
    scales = np.random.default_rng(0).permutation(np.geomspace(1e-30, 1e30, n))
    general, definite = normal((*stack, n, n), dtype), positive_definite((*stack, n, n), dtype)
    graded = np.triu(general) / n + np.eye(n)
    for a in general, definite, graded, np.broadcast_to(np.eye(n), general.shape):
        for scaled in a * scales, scales[:, None] * a, scales[:, None] * a * scales[::-1]:
            with engine_runs():
                ours("inv", scaled)
    with engine_runs():
        ours("cholesky", scales[:, None] * definite * scales)


@every_way
def test_ill_conditioned_matrices_stay_with_us(ours):
    x = np.linspace(0, 1, 200)
    with_jitter = np.exp(-((x[:, None] - x) ** 2)) + 1e-10 * np.eye(200)
    with engine_runs(calls=2):
        ours("cholesky", with_jitter)
        ours("solve", with_jitter, x)


@every_way
@pytest.mark.parametrize("n", [3, 60])
def test_the_doubts_of_a_stack_are_one_fallback_and_spare_the_rest(ours, n):
    clean = positive_definite((4, 7, n, n), "d") / n
    a = clean.copy()
    is_doubtful = np.random.default_rng(0).random((4, 7)) < 0.6
    a[is_doubtful] = np.ones((n, n))
    a[1, is_doubtful[1], -1] = 0
    with engine_runs(fallbacks=1), sb.record() as record:
        result = ours("det", a)
    assert [each.reason for each in record.fallbacks] == ["a pivot is lost in rounding errors"]
    np.testing.assert_array_equal(result, np.where(is_doubtful, 0, ours("det", clean)))


@every_way
@pytest.mark.parametrize("mode", ["reduced", "complete", "r", "raw"])
@pytest.mark.parametrize("shape", [(20, 10), (9, 3, 5), (150, 100)])
@pytest.mark.parametrize("dtype", "fD")
def test_qr_with_a_nan_in_the_last_column(ours, mode, shape, dtype):
    a = normal(shape, dtype)
    a[..., 1, -1] = np.nan
    results, expected = ours("qr", a, mode), np.linalg.qr(a, mode)
    for part, theirs in (
        [(results, expected)] if mode == "r" else zip(results, expected, strict=True)
    ):
        np.testing.assert_allclose(part, theirs, 1e-12, 1e-12, strict=True)


@every_way
def test_nan_beside_a_zero_pivot_is_no_error(ours):
    samples = normal((3, 50), "d") * [[np.nan], [1], [0]]
    for name, a in ("inv", np.cov(samples)), ("cholesky", np.array([[1, 0], [np.inf, 1]], "D")):
        if assert_same_verdicts(ours, name, [a]) == 0:
            np.testing.assert_array_equal(ours(name, a), getattr(np.linalg, name)(a))


@every_dtype
@pytest.mark.parametrize("n", [2, 5, 70])
def test_scipy_judges_for_its_own_functions(dtype, n):
    def outcome(function, a):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                return np.triu(function(a)[0]), [str(each.message) for each in caught]
            except LinAlgError as error:
                return str(error)

    for root in np.round(2 * normal((8, n, n // 2), dtype)):
        a = root @ adjoint(root)
        for name in "lu_factor", "cho_factor":
            ours, theirs = (outcome(getattr(each, name), a) for each in (sb.linalg, scipy.linalg))
            np.testing.assert_equal(ours, theirs)


@every_family
@every_way
@every_dtype
@pytest.mark.parametrize("n", [1, 2, 9, 150])
@pytest.mark.parametrize("stacks", [((), ()), ((9,), (9,)), ((), (20,)), ((5,), (3, 1))], ids=str)
@pytest.mark.parametrize("reproducible", [False, True])
def test_one_right_side_gives_exact_quotients(kernel, ours, dtype, n, stacks, reproducible):
    pivots = np.resize([49, 10, 3 + 4j if dtype.kind == "c" else 98, 103], n).astype(dtype)
    x = np.random.default_rng(0).integers(-9, 10, (*stacks[1], n, 1)).astype(dtype)
    a = np.broadcast_to(np.diag(pivots), (*stacks[0], n, n)).copy()
    with sb.config(reproducible=reproducible):
        result = ours("solve", a, pivots[:, None] * x)
    np.testing.assert_array_equal(result, np.broadcast_to(x, result.shape))


@every_way
@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("n", [2, 40])
def test_quotients_are_rounded_once(ours, dtype, n):
    b = np.resize([3, 7], n)
    assert ours("solve", 10 * np.eye(n, dtype=dtype), b).tolist() == (b / 10).tolist()
    for tiny in 5e-324 * b, 5e-324 * np.stack([b, b], 1):
        assert ours("solve", np.eye(n, dtype=dtype), tiny).tolist() == tiny.tolist()
