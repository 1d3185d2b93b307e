import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    LAYOUTS,
    all_threads,
    assert_same,
    bfloat16,
    engine_runs,
    exact_product,
    kernels_for,
    knobs,
    layouts,
    run_python,
    sample,
    widened,
)

import sfc_blas as sb

# `all_threads` also lets Strassen's algorithm take small products.
sizes = st.integers(16, 140)


@kernels_for(["float32", "float64"])
@settings(max_examples=settings().max_examples // 2)
@given(
    shape=st.tuples(sizes, sizes, sizes),
    beta=st.sampled_from([0, 1, -2]),
    orders=st.tuples(layouts, layouts, layouts),
    knobs=knobs,
)
def test_whole_numbers_come_out_exact(kernel, dtype, shape, beta, orders, knobs):
    m, n, k = shape
    a, b, c = sample((m, k), dtype, 1), sample((k, n), dtype, 2), sample((m, n), dtype, 3)
    expected = 3 * a @ b + beta * c
    c = c if beta else np.full_like(c, np.nan)
    a, b, c = (LAYOUTS[order](x) for order, x in zip(orders, (a, b, c), strict=True))
    with all_threads(**knobs), sb.config(strassen=1), engine_runs(kernel=kernel):
        assert sb.plan(m, n, k, dtype).strassen == 1
        assert_same(sb.gemm(3, a, b, beta, c, overwrite_c=True), expected)


@pytest.mark.parametrize("dtype", ["float32", "float16", bfloat16], ids=str)
def test_stacks_epilogues_and_one_rounding(dtype):
    a, b, bias = sample((2, 61, 900), dtype, 1), sample((2, 900, 75), dtype, 2), sample((75,), "f4")
    with all_threads(2), sb.config(strassen=1, kernel="portable"):
        assert sb.plan(61, 75, 900, dtype).strassen == 1
        result = sb.matmul(a, b, bias=bias, activation="relu")
    assert_same(result, np.maximum(widened(a) @ widened(b) + bias, 0).astype(dtype))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_error_bound_holds_for_the_matrix_but_not_for_each_element(dtype):
    rng, k = np.random.default_rng(0), 128
    a, b = rng.normal(size=(2, k, k)).astype(dtype)
    a[k // 2 :] *= 1e-6
    with all_threads(2), sb.config(strassen=1):
        result = sb.matmul(a, b)
    error = abs(result - a.astype(np.longdouble) @ b.astype(np.longdouble))
    unit, part = np.finfo(dtype).eps / 2, k / 2
    assert error.max() <= 12 * (part**2 + 5 * part) * unit * abs(a).max() * abs(b).max()
    assert (error > k * unit * (abs(a) @ abs(b))).any()


@pytest.mark.parametrize("special", [np.nan, np.inf])
def test_nan_and_inf_reach_other_rows(special):
    a, b = np.ones((2, 64, 64))
    a[0, 0] = special
    with all_threads(1), sb.config(strassen=1):
        spoiled = ~np.isfinite(sb.matmul(a, b))
    assert spoiled[0].all()
    assert np.flatnonzero(spoiled.any(axis=1)).tolist() == [0, 32]


def test_it_is_off_by_default_and_where_it_cannot_gain():
    assert sb.plan(8192, 8192, 8192).strassen == 0
    with sb.config(strassen=2):  # which means the same as 1
        assert sb.plan(8192, 8192, 8192).strassen == 1
        with sb.config(kernel="portable"):  # since the threshold is the kernel's
            assert [sb.plan(n, n, n).strassen for n in (1536, 4096, 8192)] == [0, 1, 1]
        assert sb.plan(8192, 8192, 300).strassen == 0
        assert sb.plan(8192, 8192, 8192, "int32").strassen == 0
        assert sb.plan(8192, 8192, 8192, "complex64").strassen == 0
    with pytest.raises(ValueError, match=r"strassen.*3"):
        sb.config(strassen=3)


def test_the_search_times_the_sub_products():
    a, b = sample((2, 260, 260), "float32")
    with all_threads(2), sb.config(strassen=1, tuning="exhaustive"):
        assert sb.plan(260, 260, 260).source == "unmeasured"
        with engine_runs():
            assert_same(sb.matmul(a, b), a @ b)
        assert sb.plan(260, 260, 260).source == "exhaustive"
        assert sb.plan(260, 260, 260).strassen == 1


def test_it_is_recorded_as_the_one_product_that_was_asked_for():
    a, b = sample((40, 50), "float32", 1), sample((50, 60), "float32", 2)
    with all_threads(1), sb.config(strassen=1), sb.record() as record:
        assert sb.plan(40, 60, 50).strassen == 1
        sb.matmul(a, b)
    assert [(each.shape, each.calls) for each in record.products] == [((40, 60, 50), 1)]


def test_a_narrow_c_is_taken_in_blocks():
    a, b = sample((4099, 16), "float16", 1), sample((16, 33), "float16", 2)
    with all_threads(2), sb.config(strassen=1, kernel="portable"):
        assert_same(sb.matmul(a, b), exact_product(a, b))


def test_scratch_stays_bounded():
    script = """
        from sfc_blas._base.config import engine_options
        a = np.ones((12000, 16), np.float16)
        with engine_options(threads=2, use_all_threads=True, strassen=1, k_block_factor=2):
            assert (sb.matmul(a, a.T.copy())[::7, ::7] == 16).all()
        print(sb.stats()["peak_scratch_bytes"])
    """
    assert 2**26 < int(run_python(script).stdout) <= (256 + 2 * 8) * 2**20
