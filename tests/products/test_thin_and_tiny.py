"""Thin products, stacks of tiny ones and booleans, which have kernels and paths of their own."""

import itertools

import numpy as np
import pytest
from support import (
    COMPLEX,
    all_threads,
    assert_same,
    engine_runs,
    exact_product,
    kernels_for,
    run_python,
    sample,
)

import sfc_blas as sb
from sfc_blas import _core

BLAS_TYPES = ["float32", "float64", *map(str, COMPLEX)]
ORDERS = list(itertools.product("CF", repeat=2))
THIN = [
    (1, 1, 5922),
    (351, 1, 1034),
    (1, 1168, 273),
    (122, 5, 8),
    (15, 8, 2116),
    (3, 374, 53),
    (9001, 2, 2),
    (9001, 1, 3),
    (14, 1185, 200),
    (663, 64, 4),
]
TINY = [
    (1, 1, 1),
    (1, 1, 3),
    (1, 1, 4),
    (3, 3, 1),
    (2, 2, 2),
    (4, 1, 4),
    (1, 3, 3),
    (5, 7, 6),
    (1, 1, 100),
]


@pytest.mark.parametrize("dtype", BLAS_TYPES)
@pytest.mark.parametrize("threads", [1, 3])
def test_thin_products_in_every_layout(dtype, threads):
    for (m, n, k), (left, right) in itertools.product(THIN, ORDERS):
        a, b = sample((m, k), dtype, 1).copy(left), sample((k, n), dtype, 2).copy(right)
        with all_threads(threads), engine_runs():
            assert_same(sb.matmul(a, b), exact_product(a, b))


@pytest.mark.parametrize("dtype", BLAS_TYPES)
@pytest.mark.parametrize("shape", [(120, 24, 16), (9001, 2, 2)])
def test_threads_take_a_band_each_in_one_call(dtype, shape):
    m, n, k = shape
    a, b = sample((m, k), dtype, 1), sample((k, n), dtype, 2)
    with all_threads(3), engine_runs(path="small"):
        assert sb.plan(m, n, k, dtype).threads == 3
        assert_same(sb.matmul(a, b), exact_product(a, b))


@pytest.mark.parametrize("dtype", COMPLEX, ids=str)
@pytest.mark.parametrize("shape", [(1, 1, 5922), (351, 1, 1034), (22, 5, 8), (9001, 2, 2)])
def test_complex_operands_are_read_in_place(dtype, shape):
    with sb.config(threads=1):
        assert _core.plan(*shape, dtype, dtype)["packing"] == ("none", "none")


@pytest.mark.parametrize("dtype", [*BLAS_TYPES, "float16", "int8", "int64", "bool"])
@pytest.mark.parametrize("threads", [1, 3])
def test_stacks_of_tiny_products_take_the_small_path(dtype, threads):
    for m, n, k in TINY:
        a, b = sample((301, m, k), dtype, 1), sample((301, k, n), dtype, 2)
        for x, y in itertools.product([a, a.mT.copy().mT, a[0]], [b, b.mT.copy().mT]):
            path = "small" if x.ndim == 3 else None  # A shared operand may make it one product.
            with all_threads(threads), engine_runs(path=path):
                assert_same(sb.matmul(x, y), exact_product(x, y))


@pytest.mark.parametrize("dtype", BLAS_TYPES)
@pytest.mark.parametrize("shape", [*THIN, *TINY])
def test_flags_are_those_of_the_plain_sum(dtype, shape):
    """An empty lane holds zero, which times infinity would be invalid."""
    m, n, k = shape
    for left, right in ORDERS:
        a, b = np.ones((m, k), dtype, order=left), np.ones((k, n), dtype, order=right)
        huge = np.finfo(dtype).max
        overflows = pytest.raises(FloatingPointError, match="overflow")
        with sb.installed(), np.errstate(all="raise"), engine_runs(), overflows:
            (a * huge) @ (b * 2)
        if a.dtype.kind == "f":
            a[-1, -1] = b[0, -1] = np.inf
            with sb.installed(), np.errstate(all="raise"), engine_runs():
                result = a @ b
            assert np.isposinf(result[-1]).all()
            assert np.isposinf(result[:, -1]).all()
            assert (result[:-1, :-1] == k).all()


@pytest.mark.parametrize("kernel", sb.kernels("bool"), indirect=True)
@pytest.mark.parametrize("density", [0.002, 0.05, 0.5, 1])
@pytest.mark.parametrize("shape", [(131, 290, 700), (500, 1, 777), (3, 400, 20), (200, 140, 5)])
def test_booleans_go_as_bits(kernel, density, shape):
    m, n, k = shape
    rng = np.random.default_rng(0)
    for left, right in ORDERS:
        # Any byte but zero is true.
        a = ((rng.random((m, k)) < density) * rng.integers(1, 256, (m, k))).astype("u1", left)
        b = ((rng.random((k, n)) < density) * rng.integers(1, 256, (k, n))).astype("u1", right)
        path = "small" if n == 1 and left == "C" else "logical"  # One scan for each thread.
        with all_threads(3), engine_runs(kernel=kernel, path=path):
            result = sb.matmul(a.view(bool), b.view(bool))
        assert_same(result.view("u1"), (a.astype(float) @ b.astype(float) > 0).astype("u1"))


@kernels_for([*BLAS_TYPES, "i4", "i8", "f2"])
@pytest.mark.parametrize("k", [2, 7, 40_001])
def test_inner_products_of_stepped_vectors(kernel, dtype, k):
    a, b = sample((k, 3), dtype, 1), sample((k, 5), dtype, 2)
    for x, y in (a[:, 0], b[::-1, 1]), (a[:, 1].copy(), b[:, 0]), (a.T[:, None], b.T[:3, :, None]):
        with all_threads(3), engine_runs(kernel=kernel):
            assert_same(np.asarray(sb.matmul(x, y)), np.asarray(exact_product(x, y)))


@kernels_for([*BLAS_TYPES, "i4", "i8"])
@pytest.mark.parametrize(("k", "columns"), [(2, 1000), (7, 37), (301, 18)])
def test_inner_products_down_adjacent_columns(kernel, dtype, k, columns):
    a, b = (sample((k, columns), dtype, seed).T for seed in (1, 2))
    for threads in 1, 3:
        with all_threads(threads), engine_runs(kernel=kernel):
            result = sb.matmul(a[:, None], b[:, :, None])
        assert_same(result, exact_product(a[:, None], b[:, :, None]))


@kernels_for(BLAS_TYPES)
def test_a_column_rounds_alike_alone_and_beside_others(kernel, dtype):
    a, b = (sample((203, 300), dtype, seed) / 7 for seed in (1, 2))
    with sb.installed(), engine_runs(kernel=kernel, calls=2):
        together = np.vecdot(a, b, axis=0)
        apart = np.vecdot(*(x.repeat(2, axis=1)[:, ::2] for x in (a, b)), axis=0)
    assert_same(together, apart)
    np.testing.assert_allclose(together, (a.conj() * b).sum(0), atol=1e-4)


@pytest.mark.parametrize(
    "pair", [*itertools.permutations(["f2", "f4", "f8", "c8", "c16", "i1"], 2)]
)
def test_stepped_vectors_of_unlike_types(pair):
    a, b = sample((41,), "c8", 1), sample((41,), "c8", 2)
    x, y = (
        np.repeat((v if np.dtype(t).kind == "c" else v.real).astype(t), 3)[::3]
        for v, t in zip((a, b), pair, strict=True)
    )
    with engine_runs():
        assert sb.matmul(x, y) == x.astype("c16") @ y.astype("c16")


@pytest.mark.parametrize("dtype", BLAS_TYPES)
def test_nothing_is_read_from_the_page_after_an_operand(dtype):
    script = f"""
        import ctypes, mmap
        page, pages = mmap.PAGESIZE, mmap.mmap(-1, 9 * mmap.PAGESIZE)
        memory = np.frombuffer(pages, "{dtype}", 8 * page // np.dtype("{dtype}").itemsize)
        memory[:] = 1
        end = ctypes.c_void_p(memory.ctypes.data + 8 * page)
        assert ctypes.CDLL(None).mprotect(end, page, 0) == 0
        for rows in 1, 3, 70:
            for cols in range(1, 12):
                last = memory[-rows * cols :].reshape(rows, cols)
                for x in last, last.T:
                    for side in 1, 5:
                        assert (sb.matmul(np.ones((side, len(x)), x.dtype), x) == len(x)).all()
                        assert (sb.matmul(x.T, np.ones((len(x), side), x.dtype)) == len(x)).all()
                    assert (sb.matmul(x[:, None], x[:, :, None]) == x.shape[1]).all()
    """
    run_python(script)


@pytest.mark.parametrize("first_false", [0, 1, 400, 999])
@pytest.mark.parametrize("k", [1, 50])
def test_a_boolean_matrix_times_a_vector_is_one_scan(first_false, k):
    a, vector = np.ones((1000, k), bool), np.ones(k, bool)
    a[first_false::3] = False
    a[first_false + 1 :: 3, 0] = False
    with sb.config(threads=1), engine_runs(path="small" if k > 1 else None):
        assert_same(sb.matmul(a, vector), a @ vector)


@kernels_for(["f4", "f8", "f2", "i1"])
@pytest.mark.parametrize("rows", [1, 2])
def test_one_or_two_rows_against_packed_weights(kernel, dtype, rows):
    for k, n in (33, 96), (70, 411), (2100, 300):
        a, b = sample((rows, k), dtype, 1), sample((k, n), dtype, 2)
        for left in a, a.copy("F"):
            with all_threads(3), engine_runs(kernel=kernel):
                assert_same(sb.matmul(left, sb.pack(b)), exact_product(a, b))


def test_a_loops_results_reuse_their_pages():
    script = """
        import platform, resource
        a = np.ones((200, 200))
        for turn in range(60):
            if turn == 10:
                before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            sb.matmul(a, a) + sb.matmul(a, a)
        faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
        assert faults < 500 or platform.libc_ver()[0] != "glibc", faults
    """
    run_python(script, env={"SFC_BLAS_NUM_THREADS": "2"})


def test_a_thread_with_a_tiny_stack_can_multiply():
    script = """
        import threading
        from concurrent.futures import ThreadPoolExecutor
        def multiply():
            for dtype in "fDe?b":
                for size in 4, 30, 55, 62, 78, 110, 200:
                    a = np.ones((size, size), dtype)
                    assert sb.matmul(a, a.copy("F")).all()
        threading.stack_size(64 << 10)
        ThreadPoolExecutor().submit(multiply).result()
    """
    run_python(script, env={"SFC_BLAS_NUM_THREADS": "1"})


@pytest.mark.skipif(sb.kernels("int8")[0] != "avx512vnni", reason="bytes take another kernel here")
@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16"])
@pytest.mark.parametrize("shape", [(1, 301, 515), (301, 1, 515), (3, 130, 129)])
def test_thin_short_integers_go_in_groups(dtype, shape):
    m, n, k = shape
    for left, right in ORDERS:
        a, b = sample((m, k), dtype, 1).copy(left), sample((k, n), dtype, 2).copy(right)
        with engine_runs(kernel="avx512vnni"):
            result = sb.matmul(a, b)
        assert_same(result, a @ b)
