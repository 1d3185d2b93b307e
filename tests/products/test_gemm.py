from unittest import mock

import numpy as np
import pytest
import scipy.linalg.blas
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    COMPLEX,
    LAYOUTS,
    all_threads,
    assert_same,
    bfloat16,
    engine_runs,
    kernels_for,
    knobs,
    layouts,
    sample,
    sizes,
    widened,
)

import sfc_blas as sb
from sfc_blas._products import gemm as gemm_module


@kernels_for(["float32", "float64", bfloat16, *COMPLEX])
@settings(max_examples=settings().max_examples // 2)
@given(
    shape=st.tuples(sizes, sizes, sizes),
    alpha=st.sampled_from([1, -2, 0.5, 1 - 2j]),
    beta=st.sampled_from([0, 1, -3, 2j]),
    trans=st.tuples(st.integers(0, 2), st.integers(0, 2)),
    order=layouts,
    knobs=knobs,
)
def test_matches_the_definition(kernel, dtype, shape, alpha, beta, trans, order, knobs):
    m, n, k = shape
    if dtype.kind != "c":
        alpha, beta = alpha.real or 1, beta.real
    a, b, c = sample((m, k), dtype, 1), sample((k, n), dtype, 2), sample((m, n), dtype, 3)
    expected = (alpha * widened(a) @ widened(b) + beta * widened(c)).astype(dtype)
    a, b = (
        [x, x.T.copy(), x.T.conj().copy() if dtype.kind == "c" else x.T][op]
        for x, op in zip((a, b), trans, strict=True)
    )
    c = LAYOUTS[order](c)
    with all_threads(**knobs), engine_runs(kernel=kernel):
        assert sb.gemm(alpha, a, b, beta, c, *trans, overwrite_c=True) is c
    assert_same(c, expected)


@given(
    shape=st.tuples(*[st.integers(0, 20)] * 3),
    dtype=st.sampled_from(["f4", "f8", "c8", "c16"]),
    scalars=st.tuples(st.sampled_from([0, 1, -0.5]), st.sampled_from([0, 1, 2.0])),
    trans=st.tuples(st.integers(0, 2), st.integers(0, 2)),
    layout=layouts,
    order_of_c=st.sampled_from([None, "C", "F"]),
    overwrite=st.booleans(),
)
def test_plain_calls_skip_the_conversions_and_give_the_same(
    shape, dtype, scalars, trans, layout, order_of_c, overwrite
):
    (m, n, k), (alpha, beta) = shape, scalars
    a = LAYOUTS[layout](sample((k, m) if trans[0] else (m, k), dtype, 1))
    b = sample((n, k) if trans[1] else (k, n), dtype, 2)

    def multiply(alpha):
        c = order_of_c and sample((m, n), dtype, 3).copy(order_of_c)
        with mock.patch.object(gemm_module, "_operand", wraps=gemm_module._operand) as convert:
            result = sb.gemm(alpha, a, b, beta, c, *trans, overwrite)
        return result, c, convert.called

    result, c, was_converted = multiply(alpha)
    expected, expected_c, expected_was_converted = multiply(np.array(alpha))
    ignores_c = c is not None and beta == 0 and not overwrite
    assert expected_was_converted
    assert was_converted == (ignores_c or not (a.flags.aligned and a.dtype.isnative))
    assert_same(result, expected)
    assert result.strides == expected.strides
    assert (result is c) == (expected is expected_c)
    assert np.array_equal(c, expected_c)


def test_beta_is_ignored_without_c():
    a = sample((4, 4), "float64")
    assert_same(sb.gemm(1, a, a, np.inf), a @ a)


@pytest.mark.parametrize("trans", [(0, 2), (2, 0), (2, 2)])
@pytest.mark.parametrize("types", [("f4", "c8"), ("c8", "f8"), ("c16", "c8"), ("i1", "f4")])
def test_mixed_types_match_scipy(types, trans):
    a, b = sample((40, 40), types[0], 1), sample((40, 40), types[1], 2)
    gemm = scipy.linalg.blas.get_blas_funcs("gemm", (a, b))
    result = sb.gemm(2, a, b, 0, None, *trans)
    assert_same(result, gemm(2, a, b, trans_a=trans[0], trans_b=trans[1]))
    assert result.flags.f_contiguous


def test_integers_become_floats_and_vectors_columns():
    assert_same(sb.gemm(0.5, [1, 2], [3, 5], trans_b=1), np.array([[1.5, 2.5], [3, 5]]))


def test_a_complex_scalar_makes_the_result_complex():
    a = sample((20, 20), "float32")
    assert_same(sb.gemm(1j, a, a), (1j * a @ a).astype(np.complex64))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("c_dtype", ["float64", "float32"])
@pytest.mark.parametrize("overwrite", [False, True])
def test_overwrite_c(order, c_dtype, overwrite):
    a, original = sample((9, 9), "float64"), sample((9, 9), c_dtype, 1)
    c = original.copy(order)
    result = sb.gemm(1, a, a, 2, c, overwrite_c=overwrite)
    assert_same(result, a @ a + 2 * original)
    if overwrite and c_dtype == "float64":
        assert result is c
    else:
        assert_same(c, original)


def test_c_may_be_an_operand_or_read_only():
    a = sample((300, 300), "float64")
    expected = a @ a + a
    frozen = np.broadcast_to(a.copy(), a.shape)
    assert_same(sb.gemm(1, a, a, 1, frozen, overwrite_c=True), expected)
    assert_same(frozen, a)
    assert_same(sb.gemm(1, a, a, 1, a, overwrite_c=True), expected)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"b": np.ones((4, 2))}, ValueError, "3 and 4"),
        ({"a": np.ones((1, 2, 3))}, ValueError, r"\(1, 2, 3\)"),
        ({"a": 2.0}, ValueError, "matrix or a vector"),
        ({"b": np.ones((3, 5))}, ValueError, r"\(2, 2\).*\(2, 5\)"),
        ({"trans_a": 3}, ValueError, "trans_a.*3"),
        ({"alpha": "2"}, TypeError, "alpha"),
        ({"a": np.ones((2, 3), object)}, TypeError, "dtype"),
    ],
)
def test_refusals_leave_c_untouched(changes, error, message):
    c = np.full((2, 2), 7.0)
    call = {"alpha": 1, "a": np.ones((2, 3)), "b": np.ones((3, 2)), "c": c, "overwrite_c": 1}
    with pytest.raises(error, match=message):
        sb.gemm(**call | changes)
    assert (c == 7).all()
