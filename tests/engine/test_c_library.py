"""The C BLAS library: called directly, linked, and under the reference testers."""

import ctypes
import itertools
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, bfloat16, engine_runs, require, sample, widened

import sfc_blas as sb
from sfc_blas._hooks.preload import LIBRARY, preloading

TYPES = {"s": "f4", "d": "f8", "c": "c8", "z": "c16", "sb": bfloat16}
NAMES = [
    f"{prefix}{name}"
    for letter in TYPES
    for prefix in ([""] if letter == "sb" else ["", "scipy_"])
    for name in (f"{letter}gemm_{end}" for end in ("", "64_"))
]
NAMES += [re.sub(r"(\w+_)?([a-z]+gemm)_", r"\1cblas_\2", name) for name in NAMES]
RELATIVES = [
    form.format(letter + routine)
    for letter in "sdcz"
    for routine in ("gemmt", "gemm_batch", "gemm_batch_strided")
    for form in ("{}_", "{}_64_", "cblas_{}", "cblas_{}64_")
]
LEVEL3 = {
    letter: ["symm", "syrk", "syr2k", "trmm", "trsm"] + ["hemm", "herk", "her2k"] * (letter in "cz")
    for letter in "sdcz"
}
OTHERS = [
    prefix + form.format(letter + routine)
    for letter, routines in LEVEL3.items()
    for routine in routines
    for prefix in ("", "scipy_")
    for form in ("{}_", "{}_64_", "cblas_{}", "cblas_{}64_")
]
LAPACK = [
    *("getrf", "getrs", "gesv", "getri", "potrf", "potrs", "posv", "potri", "trtrs", "trtri"),
    *("geqrf", "gelqf", "orgqr", "orglq", "ormqr", "ormlq", "orgql", "ormql", "sytrd", "gebrd"),
]
DRIVERS = ["syevd", "gesdd", "gelsd"]
OPS = {"N": (111, np.asarray), "t": (112, np.transpose), "C": (113, lambda x: x.conj().T)}
ROW_MAJOR, COLUMN_MAJOR = 101, 102

library = ctypes.CDLL(LIBRARY)


def lapack_name(letter, routine):
    complex_name = re.sub("^or", "un", re.sub("^sy", "he", routine))
    return letter + (complex_name if letter in "cz" else routine)


def types_of(name):
    dtype = np.dtype(TYPES[re.search("(sb|[sdcz])(gemm|sy|he|tr)", name)[1]])
    return dtype, np.dtype("f4") if dtype == bfloat16 else dtype


def call(name, ops, sizes, alpha, a, b, beta, c, *, order=COLUMN_MAJOR, strides=None):
    integer = ctypes.c_int64 if "64" in name else ctypes.c_int32
    scalars = np.array([alpha, beta], types_of(name)[1])
    alpha, beta = (ctypes.c_void_p(scalars[i:].ctypes.data) for i in range(2))
    strides = strides or [max(x.strides) // x.itemsize for x in (a, b, c)]
    a, b, c = (None if x is None else ctypes.c_void_p(x.ctypes.data) for x in (a, b, c))
    numbers = [integer(value) for value in (*sizes, *strides)]
    if "cblas" in name:
        head = [order, *(OPS[op][0] for op in ops)]
        if scalars.dtype.kind == "f":
            alpha, beta = map(np.ctypeslib.as_ctypes_type(scalars.dtype), scalars)
    else:
        head = [op.encode() for op in ops]
        numbers = list(map(ctypes.byref, numbers))
    m, n, k, lda, ldb, ldc = numbers
    getattr(library, name)(*head, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)


def test_the_exported_names_are_exactly_these():
    require(shutil.which("nm"), "binutils")
    listing = subprocess.check_output(["nm", "-D", "--defined-only", "-j", LIBRARY], text=True)
    lapack = [
        f"{'sfc_blas_' * (routine in DRIVERS)}{prefix}{lapack_name(letter, routine)}_{end}"
        for prefix, letter, routine, end in itertools.product(
            ["", "scipy_"], "sdcz", LAPACK + DRIVERS, ["", "64_"]
        )
    ]
    assert sorted(listing.split()) == sorted(NAMES + RELATIVES + OTHERS + lapack)


@pytest.mark.parametrize("name", NAMES)
def test_every_name_multiplies(name):
    dtype, result = types_of(name)
    alpha, beta = (2 - 1j, 3j) if result.kind == "c" else (2, -3)
    m, n, k = sizes = 37, 21, 50
    orders = [ROW_MAJOR, COLUMN_MAJOR] if "cblas" in name else [COLUMN_MAJOR]
    for order, *ops in itertools.product(orders, OPS, OPS):

        def block(shape, dtype, seed, order=order):
            whole = sample((60, 60), dtype, seed)
            return (whole if order == ROW_MAJOR else whole.T)[: shape[0], : shape[1]]

        a = block((m, k) if ops[0] == "N" else (k, m), dtype, 1)
        b = block((k, n) if ops[1] == "N" else (n, k), dtype, 2)
        whole = block((60, 60), result, 3)
        expected = whole.copy()
        product = OPS[ops[0]][1](widened(a)) @ OPS[ops[1]][1](widened(b))
        expected[:m, :n] = alpha * product + beta * whole[:m, :n]
        with engine_runs():  # which also shows that the extension shares the library's counters
            call(name, ops, sizes, alpha, a, b, beta, whole[:m, :n], order=order)
        assert_same(whole, expected)


@pytest.mark.parametrize("name", ["dgemm_", "cblas_sgemm", "zgemm_64_", "cblas_cgemm"])
@pytest.mark.parametrize("ops", ["NN", "tN", "NC"])
def test_a_repeated_tiny_call_reads_its_new_arguments(name, ops):
    dtype, seeds = types_of(name)[0], itertools.count()
    for alpha, beta, side in (1, 0, 4), (1, 1, 4), (2, 1, 4), (2, 3, 4), (1, 0, 4), (1, 0, 6):
        for _ in range(4):
            a, b, c = (sample((side, side), dtype, next(seeds)).T[:4, :4] for _ in range(3))
            expected = alpha * OPS[ops[0]][1](a) @ OPS[ops[1]][1](b) + beta * c
            with engine_runs(path="small"):
                call(name, ops, (4, 4, 4), alpha, a, b, beta, c)
            assert_same(c, expected)
    with sb.record() as products:
        call(name, ops, (4, 4, 4), 1, a, b, 0, c)
    assert len(products.products) == 1


@pytest.mark.parametrize("name", ["dgemm_", "cblas_cgemm", "sbgemm_64_"])
def test_unused_matrices_may_be_null(name):
    c = np.full((5, 5), np.nan, types_of(name)[1])
    options = {"strides": (5, 5, 5)}
    call(name, "NN", (5, 5, 5), 0, None, None, 0, c, **options)
    assert (c == 0).all()
    c += 1
    call(name, "NN", (5, 5, 5), 0, None, None, 2, c, **options)
    call(name, "NN", (5, 5, 0), 1, None, None, 2, c, **options)
    assert (c == 4).all()
    call(name, "NN", (5, 5, 5), 0, None, None, 1, None, **options)
    call(name, "NN", (0, 5, 5), 1, None, None, 0, None, **options)


PROGRAM = """
#include <stdio.h>
#include <sfc_blas.h>
%s
int main(void) {
  double a[] = {1, 2, 3, 4}, c[4];
  cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, 2, 2, 2, 1, a, 2, a, 2, 0, c, 2);
  cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, 2, 2, 2, 9, a, 2, a, 2, 0, c, 1);
  printf("%%g %%g %%g %%g", c[0], c[1], c[2], c[3]);
}
"""
HANDLERS = {
    "sfc_blas: argument 14 of cblas_dgemm is invalid": "",
    "[DGEMM ] 13": """void xerbla_(const char* name, const int* position, size_t length) {
        fprintf(stderr, "[%.*s] %d", (int)length, name, *position); }""",
    "[cblas_dgemm] 14": """void cblas_xerbla(int info, const char* name, const char* form, ...) {
        fprintf(stderr, "[%s] %d%s", name, info, form); }""",
}


@pytest.mark.parametrize("report", HANDLERS)
def test_a_linked_program_needs_no_python(report, tmp_path):
    require(shutil.which("cc"), "a C compiler")
    (tmp_path / "main.c").write_text(PROGRAM % HANDLERS[report])
    folder = LIBRARY.parent
    flags = [f"-I{folder}/include", f"-L{folder}", f"-Wl,-rpath,{folder}", "-lsfc_blas"]
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["cc", *strict, "main.c", *flags], cwd=tmp_path, check=True)
    environment = {"SFC_BLAS_VERBOSE": "1", "SFC_BLAS_KERNEL": "unheard-of"}
    result = subprocess.run(
        [tmp_path / "a.out"], env=environment, capture_output=True, text=True, check=True
    )
    assert result.stdout == "7 10 15 22"
    assert result.stderr.count("m=2 n=2 k=2") == 1
    assert result.stderr.count("ignoring SFC_BLAS_KERNEL") == 1
    assert report in result.stderr


def test_without_its_engine_the_library_leaves_products_to_the_programs_blas(tmp_path):
    require(shutil.which("cc"), "a C compiler")
    (tmp_path / "main.c").write_text(PROGRAM % "")
    (tmp_path / "other.c").write_text("""
        void cblas_dgemm(int order, int ta, int tb, int m, int n, int k, double alpha, double* a,
                         int lda, double* b, int ldb, double beta, double* c, int ldc) {
          c[0] = order, c[1] = alpha + a[3], c[2] = beta, c[3] = ldc;
        }""")
    for arguments in (
        ["-shared", "-fPIC", "other.c", "-o", "libother.so"],
        ["main.c", f"-I{LIBRARY.parent}/include", "-L.", "-lother", "-Wl,-rpath,$ORIGIN"],
    ):
        subprocess.run(["cc", *arguments], cwd=tmp_path, check=True)
    environment = preloading({}, Path(shutil.copy(LIBRARY, tmp_path)))
    result = subprocess.run(
        [tmp_path / "a.out"], env=environment, capture_output=True, text=True, check=True
    )
    assert result.stdout == "102 13 0 1"  # from the second call, which we would have refused
    assert result.stderr.count("cannot load the engine") == 1
