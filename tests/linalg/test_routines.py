"""Every routine of `sfc_blas.linalg`, on every family of leaves and on both of its paths."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from factors import (
    FLOATS,
    adjoint,
    assert_product,
    every_dtype,
    every_family,
    normal,
    poisoned,
    positive_definite,
    triangle,
    unpacked_lu,
)
from hypothesis import given
from hypothesis import strategies as st
from support import LAYOUTS, all_threads, engine_runs, layouts

import sfc_blas as sb

# A stack, a side, and the path that they take. The sides cross the edges of leaves and blocks.
CASES = [
    ((), 1, "lanes"),
    ((), 3, "lanes"),
    ((37,), 2, "lanes"),
    ((3, 7), 5, "lanes"),
    ((35,), 15, "lanes"),
    ((), 17, "blocked"),
    ((19,), 49, "blocked"),
    ((), 131, "blocked"),
    ((), 290, "blocked"),
]


@pytest.fixture(params=CASES, ids=str)
def case(request):
    with all_threads(2):
        yield request.param


def check_solve(a, b, path=None):
    with engine_runs(path=path):
        x = sb.linalg.solve(a, b)
    assert x.dtype == a.dtype.newbyteorder("=")
    assert_product(a, x, b)


def check_inv(a, path=None):
    with engine_runs(path=path):
        x = sb.linalg.inv(a)
    assert_product(a, x, np.eye(a.shape[-1]))


def check_cholesky(a, upper, path=None, layout="c"):
    with engine_runs(path=path):
        factor = sb.linalg.cholesky(LAYOUTS[layout](poisoned(a, not upper)), upper=upper)
    lower = adjoint(factor) if upper else factor
    np.testing.assert_array_equal(lower, np.tril(lower))
    diagonal = np.diagonal(lower, 0, -2, -1)
    assert (diagonal.real > 0).all()
    assert (diagonal.imag == 0).all()
    assert_product(lower, adjoint(lower), a)


def check_qr(a, mode, path=None):
    with engine_runs(path=path):
        q, r = sb.linalg.qr(a, mode)
    theirs = np.linalg.qr(a, mode)
    assert (q.shape, r.shape) == (theirs.Q.shape, theirs.R.shape)
    np.testing.assert_array_equal(r, np.triu(r))
    assert_product(q, r, a)
    assert_product(adjoint(q), q, np.eye(q.shape[-1]))
    np.testing.assert_allclose(r, theirs.R, atol=np.finfo(r.dtype).eps ** 0.5 * np.abs(r).max())


def check_lu(a, path=None):
    with engine_runs(path=path):
        lu, pivots = sb.linalg.lu_factor(a)
    assert pivots.dtype == np.int32
    # Pivots are chosen by |re| + |im|, which is up to the root of two times the modulus.
    assert np.abs(np.tril(lu, -1)).max() <= (2**0.5 if a.dtype.kind == "c" else 1) + 1e-6
    for item in np.ndindex(a.shape[:-2]):
        assert_product(*unpacked_lu(lu[item], pivots[item]), a[item])


@every_family
@every_dtype
class TestOnEveryPath:
    def test_solve_and_inv(self, kernel, dtype, case):
        stack, n, path = case
        a = normal((*stack, n, n), dtype)
        for sides in 1, 5:
            check_solve(a, normal((*stack, n, sides), dtype, 1), path)
        check_inv(a, path)

    def test_cholesky(self, kernel, dtype, case):
        stack, n, path = case
        for upper in False, True:
            check_cholesky(positive_definite((*stack, n, n), dtype), upper, path)

    def test_determinants(self, kernel, dtype, case):
        stack, n, path = case
        variance = n / 2.7 * (2 if dtype.kind == "c" else 1)  # keeps the determinant near 1
        a = normal((*stack, n, n), dtype) / dtype.type(max(variance, 1) ** 0.5)
        with engine_runs(path=path, calls=2):
            value, (sign, log) = sb.linalg.det(a), sb.linalg.slogdet(a)
        assert (value.dtype, sign.dtype, log.dtype) == (dtype, dtype, a.real.dtype)
        # To first order, a perturbation changes the determinant by the condition number times it.
        bound = 4 * np.finfo(dtype).eps * np.linalg.cond(a.astype("D"), 1) * (1 + np.abs(log))
        expected = np.linalg.det(a.astype("D"))
        assert (np.abs(value / expected - 1) <= bound).all()
        assert (np.abs(sign * np.exp(log.astype("d")) / expected - 1) <= bound).all()

    def test_qr_and_lu_of_any_shape(self, kernel, dtype, case):
        stack, n, path = case
        for shape in (n, n), (n + n // 3 + 2, n), (n, n + n // 3 + 2):
            a = normal((*stack, *shape), dtype)
            check_lu(a, path)
            for mode in "reduced", "complete":
                check_qr(a, mode, path)

    @pytest.mark.parametrize("most_sides", [1, 53])
    def test_solve_triangular(self, kernel, dtype, case, most_sides):
        stack, n, path = case
        a = normal((*stack, n, n), dtype) / dtype.type(n) + np.eye(n, dtype=dtype)
        b = normal((*stack, n, min(n, most_sides)), dtype, 1)
        for lower, unit, trans in itertools.product((False, True), (False, True), "NTC"):
            with engine_runs(path=path):
                x = sb.linalg.solve_triangular(
                    poisoned(a, lower, unit), b, trans, lower, unit, check_finite=False
                )
            t = triangle(a, lower, unit)
            assert_product({"N": t, "T": t.mT, "C": adjoint(t)}[trans], x, b)

    def test_solving_with_factors(self, kernel, dtype, case):
        stack, n, path = case
        a, b = normal((*stack, n, n), dtype), normal((*stack, n, 3), dtype, 1)
        for trans, matrix in enumerate((a, a.mT, adjoint(a))):
            with engine_runs(path=path, calls=2):
                x = sb.linalg.lu_solve(sb.linalg.lu_factor(a), b, trans)
            assert_product(matrix, x, b)
        a = positive_definite(a.shape, dtype)
        for lower in False, True:
            with engine_runs(path=path, calls=2):
                x = sb.linalg.cho_solve(sb.linalg.cho_factor(a, lower), b)
            assert_product(a, x, b)


sides = st.one_of(st.integers(1, 9), st.integers(1, 70), st.integers(100, 200))


@given(
    st.sampled_from(FLOATS),
    st.sampled_from([(), (2,), (19,)]),
    sides,
    sides,
    layouts,
    st.integers(1, 5),
)
def test_any_shape_layout_and_team(dtype, stack, m, n, layout, threads):
    stack = stack if max(m, n) < 70 else stack[:0]
    square = LAYOUTS[layout](normal((*stack, m, m), dtype))
    other = LAYOUTS[layout](normal((*stack, m, n), dtype, 1))
    with all_threads(threads):
        check_solve(square, other)
        check_inv(square)
        check_cholesky(positive_definite(square.shape, dtype), n % 2 == 0, layout=layout)
        check_qr(other, "reduced")
        check_lu(other)
        t = LAYOUTS[layout](square / dtype.type(m) + np.eye(m, dtype=dtype))
        assert_product(np.triu(t), sb.linalg.solve_triangular(t, other), other)


@every_dtype
@pytest.mark.parametrize("shape", [(700, 700), (5000, 70), (70, 900)])
def test_large_matrices_with_the_default_threads(dtype, shape):
    a = normal(shape, dtype)
    check_lu(a, "blocked")
    check_qr(a, "reduced", "blocked")


@pytest.mark.parametrize("n", [4, 90])
def test_factors_pass_between_scipy_and_us(n):
    a, b = positive_definite((n, n), "D"), normal((n, 2), "D", 1)
    for first, second in (scipy.linalg, sb.linalg), (sb.linalg, scipy.linalg):
        assert_product(a, second.lu_solve(first.lu_factor(a), b), b)
        assert_product(a, second.cho_solve(first.cho_factor(a), b), b)
    np.testing.assert_array_equal(sb.linalg.lu_factor(b)[1], scipy.linalg.lu_factor(b)[1])


@pytest.mark.parametrize("n", [3, 40])
def test_pivots_may_name_earlier_rows(n):
    lu, b = normal((n, n), "d") + n * np.eye(n), normal((n,), "d")
    pivots = np.random.default_rng(0).integers(0, n, n)
    for trans in 0, 1:
        expected = scipy.linalg.lu_solve((lu, pivots), b, trans)
        np.testing.assert_allclose(sb.linalg.lu_solve((lu, pivots), b, trans), expected, rtol=1e-7)


@pytest.mark.parametrize("n", [5, 40, 300])
def test_reproducible_results_do_not_depend_on_the_threads(n):
    a = positive_definite((n, n), "f")
    results = []
    for threads in 1, 2, 5:
        with all_threads(threads, reproducible=True):
            parts = sb.linalg.inv(a), sb.linalg.cholesky(a), sb.linalg.solve(a, a), *sb.linalg.qr(a)
        results.append(b"".join(part.tobytes() for part in parts))
    assert len(set(results)) == 1
