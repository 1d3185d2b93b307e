"""`gemmt`, `gemm_batch` and `gemm_batch_strided` in the C library."""

import ctypes
import itertools

import numpy as np
import pytest
from support import assert_same, engine_runs, sample
from test_c_library import COLUMN_MAJOR, OPS, RELATIVES, ROW_MAJOR, library, types_of

import sfc_blas as sb

CODES = {"U": 121, "l": 122, "?": 0, "left": 141, "unit": 132} | {
    letter: code for letter, (code, _) in OPS.items()
}


def named(routine):
    return pytest.mark.parametrize(
        "name", [x for x in RELATIVES if x.rstrip("_46").endswith(routine)]
    )


def call(name, order, *arguments):
    """Pass letters, integers, complex scalars and matrices, or lists of them, as C wants."""
    is_cblas, dtype = "cblas" in name, types_of(name)[0]
    kept, passed = [], [order] if is_cblas else []
    for value in arguments:
        values = value if isinstance(value, list) else [value]
        if isinstance(values[0], str):
            array = (
                np.array([CODES[x] for x in values], "i4") if is_cblas else np.array(values, "S")
            )
        elif isinstance(values[0], np.ndarray):
            array = np.array([x.ctypes.data for x in values], "i8")
        elif isinstance(values[0], complex):
            array = np.array(values if dtype.kind == "c" else np.real(values), dtype)
        elif isinstance(values[0], float):
            array = np.array(values, np.finfo(dtype).dtype)
        else:
            array = np.array(values, "i8" if "64" in name else "i4")
        kept.append(array)
        is_single = values is not value
        if isinstance(value, np.ndarray) or (is_single and is_cblas and array.dtype.kind != "c"):
            passed.append(np.ctypeslib.as_ctypes_type(array.dtype)(array[0]))
        else:
            passed.append(ctypes.c_void_p(array.ctypes.data))
    getattr(library, name)(*passed)


def orders(name):
    return [ROW_MAJOR, COLUMN_MAJOR] if "cblas" in name else [COLUMN_MAJOR]


def matrices(name, order, count, rows, cols, op="N", seed=0):
    """A stack with gaps between its rows, as it is stored, and its leading dimension."""
    rows, cols = (rows, cols) if op == "N" else (cols, rows)
    side = max(rows, cols) + 2
    whole = sample((count, side, side), types_of(name)[0], seed)
    return (whole if order == ROW_MAJOR else whole.mT)[:, :rows, :cols], side


def updated(c, alpha, a, b, beta, ops):
    alpha, beta = (x if c.dtype.kind == "c" else x.real for x in (alpha, beta))
    return alpha * OPS[ops[0]][1](a) @ OPS[ops[1]][1](b) + (beta * c if beta else 0)


@named("gemmt")
@pytest.mark.parametrize("n", [5, 150, 290])
def test_gemmt_touches_one_triangle(name, n):
    for order, uplo, (*ops, beta) in itertools.product(
        orders(name), "Ul", [("N", "t", 0j), ("C", "N", 3 - 1j)]
    ):
        (a,), lda = matrices(name, order, 1, n, 40, ops[0], 1)
        (b,), ldb = matrices(name, order, 1, 40, n, ops[1], 2)
        (c,), ldc = matrices(name, order, 1, n, n)
        is_updated = np.tri(n, dtype=bool).T if uplo == "U" else np.tri(n, dtype=bool)
        c[is_updated if beta == 0 else ~is_updated] = np.nan
        expected = np.where(is_updated, updated(c, 2 + 1j, a, b, beta, ops), c)
        with engine_runs():
            call(name, order, uplo, *ops, n, 40, 2 + 1j, a, lda, b, ldb, beta, c, ldc)
        assert_same(c, expected)


@named("gemm_batch_strided")
@pytest.mark.parametrize("shares_b", [False, True])
def test_a_strided_batch_is_one_call(name, shares_b):
    for order in orders(name):
        a, lda = matrices(name, order, 30, 5, 7, "C", 1)
        b, ldb = matrices(name, order, 30, 7, 6, "N", 2)
        c, ldc = matrices(name, order, 30, 5, 6)
        expected = [
            updated(c[i], 2j + 1, a[i], b[0 if shares_b else i], 3j, "CN") for i in range(30)
        ]
        sides = a, lda, lda**2, b, ldb, 0 if shares_b else ldb**2
        with engine_runs(path="small"):
            call(name, order, "C", "N", 5, 6, 7, 2j + 1, *sides, 3j, c, ldc, ldc**2, 30)
        assert_same(c, np.array(expected))


@named("gemm_batch")
def test_groups_of_evenly_spaced_and_of_scattered_matrices(name):
    groups = [("N", "t", 3, 4, 5, 1 + 1j, 0j, 9), ("N", "N", 1, 1, 1, 1j, 1j, 0)]
    groups += [("C", "N", 30, 20, 40, 2 + 0j, 2 - 1j, 8 * sb.info()["threads"] + 50)]
    for order in orders(name):
        stacks, strides, expected = [[], [], []], [], []
        for op_a, op_b, m, n, k, alpha, beta, count in groups:
            sides = [(m, k, op_a, 1), (k, n, op_b, 2), (m, n)]
            (a, lda), (b, ldb), (c, ldc) = (matrices(name, order, count, *x) for x in sides)
            a = list(a) if count < 10 else [*a[1:], a[0]]
            for stack, items in zip(stacks, (a, b, c), strict=True):
                stack += list(items)
            strides.append((lda, ldb, ldc))
            expected += [updated(c[i], alpha, a[i], b[i], beta, (op_a, op_b)) for i in range(count)]
        *head, beta, sizes = map(list, zip(*groups, strict=True))
        (a, b, c), (lda, ldb, ldc) = stacks, map(list, zip(*strides, strict=True))
        with engine_runs(calls=1 + sizes[2]):
            call(name, order, *head, a, lda, b, ldb, beta, c, ldc, len(groups), sizes)
        for result, wanted in zip(c, expected, strict=True):
            assert_same(result, wanted)


X = np.ones((2, 2, 2))
TWO = [2, 2]
GROUPS = (
    [["N", "N"]] * 2,
    TWO,
    TWO,
    TWO,
    [1 + 0j] * 2,
    list(X),
    TWO,
    list(X),
    TWO,
    [0j] * 2,
    list(X),
)


@pytest.mark.parametrize(
    ("routine", "arguments", "position"),
    [
        ("gemmt", ("?", "N", "N", 2, 2, 1 + 0j, X, 2, X, 2, 0j, X, 2), 2),
        ("gemmt", ("U", "N", "N", 2, -1, 1 + 0j, X, 2, X, 2, 0j, X, 2), 6),
        ("gemm_batch_strided", ("N", "N", 2, 2, 2, 1 + 0j, X, 2, 4, X, 2, 4, 0j, X, 2, 0, 2), 17),
        ("gemm_batch_strided", ("N", "N", 2, 2, 2, 1 + 0j, X, 2, 4, X, 2, 4, 0j, X, 2, 4, -1), 18),
        ("gemm_batch", (*GROUPS[0], *GROUPS[1:], [2, 1], 2, [1, 1]), 14),
        ("gemm_batch", (*GROUPS[0], *GROUPS[1:], TWO, -1, [1, 1]), 15),
    ],
)
def test_a_bad_argument_is_named_and_nothing_runs(routine, arguments, position, capfd):
    with engine_runs(calls=0):
        call(f"cblas_d{routine}64_", COLUMN_MAJOR, *arguments)
    assert f"argument {position} of cblas_d{routine} is invalid" in capfd.readouterr().err
