"""Values that matrix products are known to get wrong."""

import numpy as np
import pytest
from support import (
    COMPLEX,
    DTYPES,
    NARROW_FLOATS,
    REAL_FLOATS,
    all_threads,
    assert_same,
    bfloat16,
    e4m3,
    engine_runs,
    exact_product,
    kernels_for,
    sample,
    widened,
)

import sfc_blas as sb

FLOATS = [*REAL_FLOATS, *COMPLEX]
# One for each path: small, dot, wide, tall, tiled.
SHAPES = [(17, 19, 5), (70, 1, 90), (9, 700, 130), (700, 9, 130), (270, 290, 35)]


@kernels_for(FLOATS)
@pytest.mark.parametrize("k_layers", [1, 2])
def test_beta_zero_never_reads_c(kernel, dtype, k_layers):
    for m, n, k in SHAPES:
        a, b = sample((m, k), dtype, 1), sample((k, n), dtype, 2)
        c = np.full((m, n), np.nan, dtype)
        with sb.config(k_layers=k_layers), engine_runs(kernel=kernel):
            assert sb.gemm(1, a, b, 0, c, overwrite_c=True) is c
        assert_same(c, exact_product(a, b))


@pytest.mark.parametrize("dtype", FLOATS, ids=str)
@pytest.mark.parametrize("beta", [0, 1, -2])
@pytest.mark.parametrize(("alpha", "k"), [(0, 5), (1, 0), (np.nan, 0)])
def test_alpha_or_k_zero_gives_beta_c(dtype, beta, alpha, k):
    a, b, c = np.full((170, k), np.nan, dtype), np.ones((k, 900), dtype), sample((170, 900), dtype)
    with engine_runs():
        assert_same(sb.gemm(alpha, a, b, beta, c), (beta * widened(c)).astype(dtype))


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_empty_axes(dtype):
    out = np.ones((2, 3, 4), dtype)
    assert not sb.matmul(np.ones((2, 3, 0), dtype), np.ones((0, 4), dtype), out=out).any()
    for a, b in [((0, 3), (3, 4)), ((2, 3), (3, 0)), ((0, 2, 3), (3, 4)), ((2, 3), (0, 3, 4))]:
        a, b = np.ones(a, dtype), np.ones(b, dtype)
        assert_same(sb.matmul(a, b), exact_product(a, b))


@kernels_for([dtype for dtype in REAL_FLOATS if dtype != e4m3])
@pytest.mark.parametrize("special", [np.nan, np.inf, -np.inf])
def test_nan_and_inf_spread_as_in_the_plain_sum(kernel, dtype, special):
    for m, n, k in SHAPES:
        a, b = sample((m, k), dtype, 1), sample((k, n), dtype, 2)
        a[m - 1, k - 1] = b[0, n - 1] = special
        with np.errstate(invalid="ignore"):
            expected = (widened(a)[:, :, None] * widened(b)).sum(axis=1).astype(dtype)
        with engine_runs(kernel=kernel):
            assert_same(sb.matmul(a, b), expected)


@kernels_for(COMPLEX)
def test_a_complex_nan_stays_in_its_row(kernel, dtype):
    a, b = sample((17, 5), dtype, 1), sample((5, 19), dtype, 2)
    a[16, 4] = complex(0, np.nan)
    result = sb.matmul(a, b)
    assert np.isnan(result[16]).all()
    assert_same(result[:16], exact_product(a[:16], b))


@kernels_for([bfloat16, "float16"])
@pytest.mark.parametrize("k_layers", [1, 3, 64])
@pytest.mark.parametrize("k_block_factor", [1, 7])
def test_partial_sums_stay_wide(kernel, dtype, k_layers, k_block_factor):
    with sb.config(k_layers=k_layers, k_block_factor=k_block_factor), engine_runs(kernel=kernel):
        assert (sb.matmul(np.ones((4, 4096), dtype), np.ones((4096, 4), dtype)) == 4096).all()


@pytest.mark.parametrize("dtype", NARROW_FLOATS, ids=str)
def test_every_narrow_value_is_read_exactly(dtype):
    values = np.arange(256**dtype.itemsize, dtype=f"u{dtype.itemsize}").view(dtype)[:, None]
    with np.errstate(invalid="ignore"):
        expected = values.astype(np.float32)
        assert_same(sb.matmul(values, np.ones((1, 1), np.float32)), expected)


@pytest.mark.parametrize("dtype", NARROW_FLOATS, ids=str)
@pytest.mark.parametrize("sums", [np.float32, np.float64])
@pytest.mark.parametrize("width", [1, 8])
def test_sums_are_rounded_once_to_nearest_even(dtype, sums, width):
    codes = np.arange(256**dtype.itemsize // 2, dtype=f"u{dtype.itemsize}")
    with np.errstate(invalid="ignore"):
        values = widened(codes.view(dtype))
    values = values[np.isfinite(values)]
    low, high = values[:-1], values[1:]
    tie = ((low + high) / 2).astype(sums)
    even = np.where(np.arange(len(low)) % 2 == 0, low, high)
    cases = [(np.nextafter(tie, 0), low), (tie, even), (np.nextafter(tie, np.inf), high)]
    for sign in 1, -1:
        for given, expected in cases:
            result = sb.matmul(given[:, None], np.full((1, width), sign, sums), out_dtype=dtype)
            np.testing.assert_array_equal(widened(result[:, -1]), sign * expected)


@pytest.mark.parametrize("dtype", NARROW_FLOATS, ids=str)
def test_overflow_rounds_as_a_cast_does(dtype):
    sums = np.float32([[464, 465, 61439, 61440, 65519, 65520, 3.4e38, -3.4e38, np.inf, np.nan]]).T
    with np.errstate(over="ignore", invalid="ignore"):
        assert_same(sb.matmul(sums, np.float32([[1]]), out_dtype=dtype), sums.astype(dtype))


@kernels_for(["int8"])
@pytest.mark.parametrize(
    ("x", "y"),
    [
        (np.int8(127), np.int8(127)),
        (np.int8(-128), np.int8(-128)),
        (np.uint8(255), np.int8(127)),
        (np.int8(-128), np.uint8(255)),
        (np.uint8(255), np.uint8(255)),
    ],
)
def test_bytes_never_saturate(kernel, dtype, x, y):
    for m, n, k in SHAPES:
        a, b = np.full((m, k), x), np.full((k, n), y)
        try:
            result = sb.matmul(a, b, out_dtype=np.int32)
        except ValueError:
            assert x.dtype != y.dtype or x.dtype == np.uint8, "it serves int8"
            pytest.skip(f"{kernel} does not serve {x.dtype} by {y.dtype}")
        assert_same(result, np.full((m, n), k * int(x) * int(y), np.int32))


def test_integers_wrap_around():
    assert (sb.matmul(np.ones((2, 300), np.uint8), np.ones((300, 2), np.uint8)) == 44).all()
    big = np.full((3, 3), 2**53 + 1)
    assert (sb.matmul(big, np.eye(3, dtype=np.int64)) == 2**53 + 1).all()
    lowest = np.full((20, 20), -(2**15), np.int16)
    assert_same(
        sb.matmul(lowest, lowest, out_dtype="int32"), lowest.astype("i4") @ lowest.astype("i4")
    )


def test_true_counts_do_not_wrap_around():
    assert sb.matmul(np.ones((9, 65536), bool), np.ones((65536, 9), bool)).all()
    odd_bytes = np.full((40, 2), 128, np.uint8).view(bool)
    assert sb.matmul(odd_bytes, odd_bytes.T).all()


@kernels_for(FLOATS)
@pytest.mark.parametrize("shape", [(5, 7), (3000, 33), (90, 130), (70, 310), (300, 1)])
@pytest.mark.parametrize("threads", [1, 3])
def test_gram_matrices_are_exactly_symmetric(kernel, dtype, shape, threads):
    rng = np.random.default_rng(0)
    noisy = (sample(shape, dtype) * rng.random(shape) / 8).astype(dtype)
    whole = sample(shape, dtype)
    with all_threads(threads):
        for x in whole, whole.T.copy().T:
            assert_same(sb.matmul(x.T, x), exact_product(x.T, x))
        gram = sb.matmul(noisy.T, noisy)
    assert_same(gram, gram.T)


@kernels_for(["float32", "float64"])
@pytest.mark.parametrize("n", [289, 290, 337, 385, 386])
def test_a_gram_matrix_whose_last_tile_has_one_or_two_rows(kernel, dtype, n):
    for k in 33, 100:
        x = sample((n, k), dtype)
        assert_same(sb.matmul(x, x.T), exact_product(x, x.T))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("layers", [1, 2, 5])
@pytest.mark.parametrize("order", "CF")
def test_a_small_gram_matrix_is_one_tile_in_layers(dtype, layers, order):
    x = sample((4000, 100), dtype).copy(order)
    with all_threads(3, k_layers=layers), engine_runs(path="tall"):
        gram = sb.matmul(x.T, x)
    assert_same(gram, exact_product(x.T, x))


@kernels_for(["float32", "float64"])
def test_no_precision_is_lost_silently(kernel, dtype):
    value = 1 + np.finfo(dtype).eps
    assert (sb.matmul(np.full((99, 99), value, dtype), np.eye(99, dtype=dtype)) == value).all()


def test_bfloat16_precision_rounds_only_where_an_engine_gains_by_it():
    a, identity = np.full((300, 300), 1 + 2.0**-12, np.float32), np.eye(300, dtype=np.float32)
    with sb.config(precision="bfloat16"):
        kernel = sb.plan(300, 300, 300, "float32").kernel
        assert kernel == sb.plan(300, 300, 300, "bfloat16").kernel
        rounds = kernel.endswith(("amx", "bf16", "bfmmla"))
        assert (sb.matmul(a, identity) == (1 if rounds else a)).all()
        with sb.config(precision="full"):
            assert (sb.matmul(a, identity) == a).all()
