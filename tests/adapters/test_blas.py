"""`sfc_blas.blas` against `scipy.linalg.blas`, and under SciPy's own tests."""

import inspect
import itertools
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from differential import assert_same, assert_same_error, handed_back, on_the_engine, whole_numbers
from scipy.linalg import blas as scipy_blas
from scipy.linalg.tests import test_blas as scipy_tests

import sfc_blas as sb

A, B, C = whole_numbers((2, 3)), whole_numbers((3, 4), seed=1), whole_numbers((2, 4), seed=2)


@pytest.fixture(params="sdcz")
def routines(request):
    name = f"{request.param}gemm"
    return getattr(sb.blas, name), getattr(scipy_blas, name)


def test_scipys_gemm_test(routines, monkeypatch):
    ours, _ = routines
    test = scipy_tests.TestFBLAS3Simple().test_gemm
    # An older SciPy's test takes no arguments, and looks the routines up in this module.
    monkeypatch.setattr(scipy_tests, "fblas", SimpleNamespace(**{f"{ours.typecode}gemm": ours}))
    arguments = (ours, ours.dtype.type) if inspect.signature(test).parameters else ()
    with on_the_engine():
        test(*arguments)


@pytest.mark.parametrize("name", ["test_get_blas_funcs", "test_get_blas_funcs_alias"])
def test_scipys_lookup_tests(name, monkeypatch):
    monkeypatch.setattr(scipy_tests, "get_blas_funcs", sb.blas.get_blas_funcs)
    getattr(scipy_tests, name)()


@pytest.mark.parametrize("given", ["i2", "f4", ">f8", None])
def test_transposes_orders_and_casts(routines, given):
    ours, theirs = routines
    dtype = given or ours.dtype
    alpha, beta = (2 - 1j, 3j) if ours.dtype.kind == "c" else (2, -3)
    for trans_a, trans_b, order in itertools.product(range(3), range(3), "CF"):
        a = whole_numbers((19, 17) if trans_a else (17, 19), dtype).copy(order)
        b = whole_numbers((5, 19) if trans_b else (19, 5), dtype, seed=1).copy(order)
        c = whole_numbers((17, 5), dtype, seed=2).copy(order)
        with on_the_engine():
            result = ours(alpha, a, b, beta, c, trans_a, trans_b)
        assert_same(result, theirs(alpha, a, b, beta, c, trans_a, trans_b))
        assert result.flags.f_contiguous
        assert_same(c, whole_numbers((17, 5), dtype, seed=2))


@pytest.mark.parametrize(
    "arguments",
    [
        (1, A, B),
        (1, A, B, 2),
        (1, 2, 3),
        (1, [1, 2], [3]),
        (1, [1, 2], [3, 4], 0, None, 1),
        (1, A, B[:, 0], 2, [1, 1]),
        (1, [1], [2], 2, 3),
        (2 + 1j, A, B),
        (np.array([2.0]), A, B, np.float32(2), C),
        (1, A, B, 0, C * np.nan),
        (1, np.ma.masked_equal(A, 0), B),
    ],
)
def test_scalars_vectors_and_defaults(routines, arguments):
    ours, theirs = routines
    with on_the_engine():
        result = ours(*arguments)
    assert_same(result, theirs(*arguments))
    assert result.flags.f_contiguous


@pytest.mark.parametrize(
    "arguments", [(1, A[:0], B), (1, A[:, :0], B[:0]), (1, A[:, :0], B[:0], 2, C)]
)
def test_empty(routines, arguments):
    ours, theirs = routines
    assert_same(ours(*arguments), theirs(*arguments))


def test_alpha_zero_does_not_read_the_operands():
    assert_same(sb.blas.dgemm(0, A * np.nan, B, 2, C), 2 * C)


@pytest.mark.parametrize("overwrite_c", [0, 1, True])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f4", "f8", ">f8", "i8"])
def test_overwrite_c(routines, dtype, order, overwrite_c):
    outcomes = []
    for routine in routines:
        c = C.astype(dtype, order=order)
        result = routine(alpha=2, a=A, b=B, beta=3, c=c, overwrite_c=overwrite_c)
        outcomes.append((result is c, result.tolist(), c.tolist()))
    assert outcomes[0] == outcomes[1]


def test_a_read_only_c_is_never_written():
    c = np.asfortranarray(C)
    c.flags.writeable = False
    assert_same(sb.blas.dgemm(1, A, B, 1, c, overwrite_c=1), A @ B + C)
    assert_same(c, C)


@pytest.mark.parametrize(
    "arguments",
    [
        (1, A, A),
        (1, A, B, 1, C.T),
        (1, A, B, 1, C[:1]),
        (1, A, B, 1, None, 3),
        (1, A, B, 1, None, 0, "T"),
        (None, A, B),
        (1, "text", B),
    ],
)
def test_errors(routines, arguments):
    assert_same_error(*routines, *arguments)


def test_discarding_an_imaginary_part_warns():
    with pytest.warns(np.exceptions.ComplexWarning):
        assert_same(sb.blas.dgemm(1, A + 1j, B), A @ B)


def test_operands_of_more_axes_go_to_scipy():
    with handed_back():
        assert_same(sb.blas.dgemm(1, A[None], B), A @ B)


@pytest.mark.parametrize("dtypes", ["", "e", "f", "q", "F", "dF", "G"])
def test_get_blas_funcs(dtypes):
    arrays = [np.ones((2, 2), dtype) for dtype in dtypes]
    gemm, axpy = sb.blas.get_blas_funcs(["gemm", "axpy"], arrays)
    their_gemm, their_axpy = scipy_blas.get_blas_funcs(["gemm", "axpy"], arrays)
    assert axpy is their_axpy
    assert gemm is getattr(sb.blas, f"{their_gemm.typecode}gemm")
    assert gemm is sb.blas.get_blas_funcs("gemm", dtype=their_gemm.dtype)
    assert gemm is pickle.loads(pickle.dumps(gemm))
    for name in ("typecode", "prefix", "dtype", "int_dtype", "module_name"):
        assert getattr(gemm, name) == getattr(their_gemm, name)


def test_the_defaults_of_get_blas_funcs_are_the_installed_scipys():
    ours, theirs = (inspect.signature(each.get_blas_funcs) for each in (sb.blas, scipy_blas))
    for name, parameter in theirs.parameters.items():
        assert ours.parameters[name].default == parameter.default


def test_other_routines_are_scipys():
    assert sb.blas.dgemv is scipy_blas.dgemv
    assert "find_best_blas_type" in dir(sb.blas)
    assert not hasattr(sb.blas, "qgemm")
    assert_same_error(sb.blas.get_blas_funcs, scipy_blas.get_blas_funcs, "nothing")
