"""A row of the result does not depend on its neighbours. Random values make the rounding show."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import COMPLEX, LAYOUTS, all_threads, bfloat16, engine_runs, kernels_for, layouts

import sfc_blas as sb

FLOATS = [np.dtype("float32"), np.dtype("float64"), bfloat16, np.dtype("float16"), *COMPLEX]
# Around the lengths at which the kernels and the planner change their ways.
depths = st.sampled_from([1, 3, 4, 5, 31, 32, 90, 128, 161, 641, 1500, 5200, 21_000])
threads = st.integers(1, 5)


def noise(shape, dtype, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape), np.float32)
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(
        dtype
    ) / np.array(3, dtype)


def wide(dtype):
    """Rounding to 16 bits would hide most differences."""
    return np.dtype("float32") if dtype.itemsize == 2 else dtype


def bits(x):
    return np.ascontiguousarray(x).tobytes()


@kernels_for(FLOATS)
@settings(max_examples=40)
@given(
    rows=st.one_of(st.integers(2, 70), st.sampled_from([193, 385, 1003, 4097])),
    k=depths,
    layout=layouts,
    threads=threads,
    is_left=st.booleans(),
    step=st.sampled_from([1, 2]),
)
def test_equal_rows_times_a_vector_are_equal(
    kernel, dtype, rows, k, layout, threads, is_left, step
):
    rows = min(rows, 600_000 // k)
    a, x = np.tile(noise((k,), dtype), (rows, 1)), noise((k,), dtype, 1)
    operands = (LAYOUTS[layout](a), x) if is_left else (x, LAYOUTS[layout](a.T))
    out = np.empty(rows * step, wide(dtype))[::step]
    for options in sb.config(threads=threads), all_threads(threads):
        with options, engine_runs(kernel=kernel):
            sb.matmul(*operands, out, out_dtype=out.dtype)
        assert bits(out) == bits(np.repeat(out[:1], rows))


@kernels_for(FLOATS)
@settings(max_examples=40)
@given(
    m=st.one_of(st.integers(2, 40), st.sampled_from([100, 300])),
    n=st.one_of(st.integers(1, 20), st.sampled_from([50, 128, 300])),
    k=depths,
    threads=threads,
    data=st.data(),
)
def test_reproducible_rows_have_the_same_bits_in_any_company(kernel, dtype, m, n, k, threads, data):
    m, n = min(m, 200_000 // k), min(n, 200_000 // k)
    a, b, bias = noise((m, k), dtype), noise((k, n), dtype, 1), noise((n,), dtype, 2)
    options = {"out_dtype": wide(dtype), "bias": data.draw(st.sampled_from([None, bias]))}
    with sb.config(reproducible=True):
        with engine_runs(kernel=kernel):
            whole = sb.matmul(a, b, **options)
        first = data.draw(st.integers(0, m - 1))
        for rows in first, slice(first, first + 1), slice(first, first + 2), slice(first, m):
            left = LAYOUTS[data.draw(layouts)](a[rows])
            for right in LAYOUTS[data.draw(layouts)](b), sb.pack(b):
                with all_threads(threads), engine_runs(kernel=kernel):
                    assert bits(sb.matmul(left, right, **options)) == bits(whole[rows])
        for stack in a[:, None], np.stack([a[::-1], a]):
            for right in b, np.stack([b] * len(stack)):
                product = sb.matmul(stack, right, **options)
                assert bits(product[-1] if len(stack[0]) > 1 else product) == bits(whole)


@kernels_for([np.dtype("float32"), np.dtype("float64"), *COMPLEX])
@pytest.mark.parametrize("k", [2, 3, 4])
def test_short_rows_give_the_same_bits_whether_or_not_they_are_adjacent(kernel, dtype, k):
    x = noise((k,), dtype, 1)
    for rows in range(2, 35):
        spaced = noise((rows, k + 1), dtype)[:, :k]
        for multiply in sb.matmul, lambda a, x: np.vecmat(x, a.T), np.vecdot:
            with sb.installed(), sb.config(reproducible=True), engine_runs(calls=2, kernel=kernel):
                assert bits(multiply(spaced.copy(), x)) == bits(multiply(spaced, x))


@pytest.mark.parametrize("n", [1, 4, 20])
def test_a_shared_left_operand_gives_the_bits_of_each_product_alone(n):
    a, b = noise((9, 700), "float32"), noise((12, n, 700), "float32", 1).mT
    out = np.empty((12, n, 9), "float32").mT
    with sb.config(reproducible=True):
        assert bits(sb.matmul(a, b, out)) == bits([sb.matmul(a, each) for each in b])


@pytest.mark.parametrize("k", [90, 3000])
def test_alpha_beta_and_strassen_keep_the_rows_apart(k):
    a, b, c = noise((100, k), "float32"), noise((k, 40), "float32", 1), noise((100, 40), "float32")
    with sb.config(reproducible=True, strassen=1), all_threads(2):
        whole = sb.gemm(0.3, a, b, 0.7, c)
        for rows in 1, 2, 17:
            assert bits(sb.gemm(0.3, a[:rows], b, 0.7, c[:rows])) == bits(whole[:rows])


def test_small_intercepted_products_stay_on_the_engine():
    a, b = noise((100, 40), "float32"), noise((40, 9), "float32", 1)
    with sb.installed(), sb.config(reproducible=True), engine_runs(calls=2):
        assert bits(np.matmul(a[:1], b, out=np.empty((1, 9), "float32"))) == bits((a @ b)[:1])


def test_a_gram_matrix_has_the_rows_of_a_plain_product():
    x = noise((3000, 70), "float64")
    with sb.config(reproducible=True):
        assert bits(sb.matmul(x.T, x)) == bits(sb.matmul(x.T.copy(), x))


@pytest.mark.parametrize("is_packed", [True, False])
def test_an_accelerated_layer(is_packed):
    torch = pytest.importorskip("torch")
    layer, x = sb.torch.accelerate(torch.nn.Linear(768, 384)), torch.randn(3, 50, 768)
    if not is_packed:
        layer.weight.data.mul_(2)
    assert (layer.weight.form is not None) == is_packed
    with torch.no_grad(), sb.config(reproducible=True), engine_runs(calls=4):
        whole = layer(x)
        for rows in (1, 7), (2, slice(2)), (slice(1, 2),):
            assert torch.equal(layer(x[rows]), whole[rows])
