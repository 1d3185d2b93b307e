"""NumPy's keywords in `matmul`."""

import numpy as np
import pytest
from differential import assert_same, assert_same_error, handed_back, on_the_engine, whole_numbers

import sfc_blas as sb

A, B = whole_numbers((3, 4, 5), "i1"), whole_numbers((3, 5, 6), "f4", 1)


def test_out_by_position():
    out = np.empty((3, 4, 6), "f4")
    with on_the_engine():
        assert sb.matmul(A, B, out) is out
    assert_same(out, A @ B)


@pytest.mark.parametrize(
    ("a", "b", "keywords"),
    [
        (A, B, {"dtype": "c16"}),
        (50 * A, 50 * A.mT, {"dtype": "i4"}),
        (A, B + 0.5, {"dtype": "i2", "casting": "unsafe"}),
        (B.mT, B, {"casting": "no"}),
        (A, B, {"order": "F"}),
        (A, B, {"order": "A"}),
        (A.copy("F"), B.copy("F"), {"order": "A"}),
        (A[0, 0], B, {"order": "F"}),
        (A[0, 0], B[0, :, 0], {"order": "F"}),
        (A.T, B, {"axes": [(1, 0), (1, 2), (0, 2)]}),
        (A.T, B, {"axes": [(1, 0), (1, 2), (2, 0)], "order": "C"}),
        (A.T, B, {"axes": [(1, 0), (1, 2), (2, 0)], "order": "F"}),
        (A, B[0, :4, 0], {"axes": [(2, 1), 0, (0,)]}),
    ],
)
def test_the_result_is_numpys(a, b, keywords):
    expected = np.matmul(a, b, **keywords)
    with on_the_engine():
        result = sb.matmul(a, b, **keywords)
    assert_same(result, expected)
    assert result.strides == expected.strides
    out = np.empty(expected.shape, expected.dtype)
    with on_the_engine():
        assert sb.matmul(a, b, out, **keywords) is out
    assert_same(out[()], expected)


def test_an_unsafe_cast_of_the_result():
    outs = [np.empty((3, 4, 6), "i2") for _ in range(2)]
    with on_the_engine():
        sb.matmul(A, B + 0.25, outs[0], casting="unsafe")
    assert_same(outs[0], np.matmul(A, B + 0.25, outs[1], casting="unsafe"))


def test_with_our_own_options():
    with on_the_engine():
        result = sb.matmul(A, sb.pack(B[0]), bias=B[0, 0], activation="relu", order="F")
    assert result.flags.f_contiguous
    assert_same(result, np.maximum(A @ B[0] + B[0, 0], 0))


@pytest.mark.parametrize("keywords", [{"subok": False}, {"dtype": object}])
def test_the_rest_is_handed_back(keywords):
    with handed_back():
        assert_same(sb.matmul(A, B, **keywords), np.matmul(A, B, **keywords))


@pytest.mark.parametrize(
    "keywords",
    [
        {"dtype": "i4"},
        {"dtype": "nothing"},
        {"casting": "no"},
        {"casting": "careless"},
        {"casting": "safe", "out": np.empty((3, 4, 6), "f2")},
        {"order": "X"},
        {"axes": None},
        {"axes": [(1, 2), (1, 2)]},
        {"axes": [(1, 1), (1, 2), (1, 2)]},
        {"axes": [(1, 2), (1, 2), (1, 3)]},
        {"axis": 0},
        {"unknown": 1},
    ],
)
def test_errors_are_numpys(keywords):
    assert_same_error(sb.matmul, np.matmul, A, B, **keywords)
