"""`@` under install() converts unlike operands as it reads them, to NumPy's dtype and values."""

import itertools
import tracemalloc

import numpy as np
import pytest
from support import DTYPES, LAYOUTS, assert_same, engine_runs, sample

import sfc_blas as sb


def small(shape, dtype, seed):
    """Integers of any size would not give exact products beside floats."""
    x = sample(shape, dtype, seed)
    return x % 7 if x.dtype.kind in "iu" else x


@pytest.mark.parametrize("left", DTYPES, ids=str)
def test_every_pairing_gives_numpys_result(left):
    for right, shape in itertools.product(DTYPES, [(40,), (40, 30), (2, 40, 3)]):
        a, b = small((50, 40), left, 0), small(shape, right, 1)
        expected = a @ b
        with sb.installed(), engine_runs(calls=2):
            assert_same(a @ b, expected)
            assert_same(np.matmul(LAYOUTS["swapped"](a), b), expected)


@pytest.mark.parametrize(
    ("left", "right"),
    [("i8", "f8"), ("f4", "f8"), ("u1", "f4"), ("f2", "f2"), ("f4", "c16"), ("c8", "f4")],
)
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("layout", ["c", "block", "stepped"])
def test_many_points_are_converted_in_bands_without_packing(left, right, threads, layout):
    points, b = LAYOUTS[layout](small((20_001, 3), left, 0)), small((3, 3), right, 1)
    expected = points @ b
    with sb.installed(), sb.config(threads=threads):
        with engine_runs(path="small"):
            assert_same(points @ b, expected)
        assert_same(b.T @ points.T, expected.T)
        assert_same(points @ b[:, 0], expected[:, 0])
        assert_same(points.reshape(3, -1, 3) @ np.stack([b] * 3), expected.reshape(3, -1, 3))


@pytest.mark.parametrize("dtype", ["i8", "u8"])
def test_64_bit_integers_are_rounded_as_numpy_casts_them(dtype):
    limits = np.iinfo(dtype)
    ties = [(1 << 53) + 1, (1 << 53) + 3, (1 << 62) + 512, (1 << 62) + 513, (1 << 32) - 1]
    a = np.concatenate([np.array([limits.min, limits.max, 0, *ties], dtype), sample((999,), dtype)])
    for x in a, a >> 30:
        with sb.installed(), engine_runs():
            converted = x[:, None] @ np.ones((1, 1))
        assert_same(converted[:, 0], x.astype("f8"))


@pytest.mark.parametrize(("left", "right"), [("i1", "u1"), ("u4", "i2"), ("?", "i8"), ("q", "i4")])
def test_integers_wrap_around_in_numpys_dtype(left, right):
    a, b = sample((30, 70), left), sample((70, 20), right, 1)
    expected = a @ b
    with sb.installed(), engine_runs():
        actual = a @ b
    assert actual.dtype.char == expected.dtype.char
    assert_same(actual, expected)


@pytest.mark.parametrize(
    ("table", "query"), [("f2", "f4"), ("f4", "f8"), ("f4", "c8"), ("i1", "f4")]
)
@pytest.mark.parametrize("is_mapped", [False, True])
def test_the_table_is_not_copied(table, query, is_mapped, tmp_path):
    shape = 20_000, 128
    a = (
        np.memmap(tmp_path / "table", table, "w+", shape=shape)
        if is_mapped
        else np.zeros(shape, table)
    )
    a[-1] = 1
    x = np.ones(128, query)
    expected = a @ x
    with sb.installed(), engine_runs():
        tracemalloc.start()
        scores = a @ x
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert type(scores) is type(expected)
    assert_same(scores, expected)
    assert scores.nbytes <= peak < a.nbytes / 4


def test_errors_are_numpys():
    a, b = np.full((40, 40), 60000, "f2"), np.full((40, 40), 1e37, "f4")
    with sb.installed(), np.errstate(over="raise"):
        with pytest.raises(FloatingPointError, match=r"overflow.*matmul"):
            a @ b
        with pytest.raises(ValueError, match="mismatch in its core dimension"):
            a @ b[1:]
