"""Every name of the level-3 routines besides `gemm`. The reference testers try their options."""

import ctypes
import re

import numpy as np
import pytest
from support import assert_same, engine_runs, sample
from test_c_library import OTHERS, types_of
from test_c_relatives import call, matrices, orders


@pytest.mark.parametrize("name", OTHERS)
def test_every_name_computes(name):
    routine = re.search("(symm|hemm|..r2?k|tr.m)", name)[1]
    m, n = 37, 21
    for order in orders(name):
        (a,), lda = matrices(name, order, 1, m, n if routine[-1] == "k" else m)
        (b,), ldb = matrices(name, order, 1, m, n, seed=1)
        (c,), ldc = matrices(name, order, 1, m, m if routine[-1] == "k" else n, seed=2)
        flip = (lambda x: x.conj().T) if routine[0] == "h" else np.transpose
        if routine[0] == "h":
            square = a if routine == "hemm" else c
            np.fill_diagonal(square, square.diagonal().real)
        # These two take real scalars, although their matrices are complex.
        alpha, beta = 2.0 if routine == "herk" else 2 + 0j, 3.0 if routine[:3] == "her" else 3 + 0j
        if routine[-1] == "k":
            second = (b, ldb) if "2" in routine else ()
            update = a @ flip(b) + b @ flip(a) if second else a @ flip(a)
            expected = np.triu(2 * update + 3 * c) + np.tril(c, -1)
            arguments = "U", "N", m, n, alpha, a, lda, *second, beta, c, ldc
        elif routine[0] != "t":
            expected = 2 * (np.triu(a) + flip(np.triu(a, 1))) @ b + 3 * c
            arguments = "left", "U", m, n, alpha, a, lda, b, ldb, beta, c, ldc
        else:
            t = np.triu(a, 1) + np.eye(m, dtype=a.dtype)
            x = sample((m, n), types_of(name)[0], 3)
            c[...], expected = (t @ x, 2 * x) if routine == "trsm" else (x, 2 * t @ x)
            arguments = "left", "U", "N", "unit", m, n, alpha, a, lda, c, ldc
        with engine_runs(path="blocked"):
            call(name, order, *arguments)
        assert_same(c, expected)


@pytest.mark.parametrize("prefix", "sdcz")
def test_a_tiny_call_raises_the_flags_of_its_own_arithmetic_and_no_others(prefix):
    """An infinity must not meet the zeros that would fill the rest of a vector."""
    libm, dtype = ctypes.CDLL("libm.so.6"), types_of(f"{prefix}gemm_")[0]
    invalid, every_flag = 1, 0x3F  # FE_INVALID is 1 on x86-64 and on AArch64.

    def is_invalid(routine, *arguments):
        libm.feclearexcept(every_flag)
        with engine_runs():
            call(f"{prefix}{routine}_", None, *arguments)
        return libm.fetestexcept(invalid) != 0

    for n in (1, 3, 5, 11):
        a, b, c = (np.ones((n, n), dtype) for _ in range(3))
        if dtype.kind == "c":
            a, b = a + 1j * a, b + 1j * b
        a.real[0, 0] = np.inf
        for op in "Nt":
            arguments = op, "N", n, n, n, 1 + 0j, b, n, a, n, 0j, c, n
            assert not is_invalid("gemm", *arguments)
            assert is_invalid("gemm", *arguments[:6], np.zeros_like(b), *arguments[7:])
