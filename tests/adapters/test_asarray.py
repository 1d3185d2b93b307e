"""The wrapper and its namespace: products run here, all else is NumPy's."""

import collections
import copy
import operator
import pickle
from pathlib import Path

import array_api_compat
import ml_dtypes
import numpy as np
import pytest
import scipy.sparse
from differential import assert_same, assert_same_error, handed_back, on_the_engine, whole_numbers
from support import run_python

import sfc_blas as sb

Array = type(sb.asarray(0))
PLAIN = whole_numbers((4, 4), seed=3) + 7 * np.eye(4)


def assert_wraps(result, expected):
    if isinstance(expected, tuple | list):
        assert type(result) is type(expected)
        for ours, theirs in zip(result, expected, strict=True):
            assert_wraps(ours, theirs)
    elif isinstance(expected, np.ndarray | np.generic):
        assert type(result) is Array
        assert_same(np.asarray(result), np.asarray(expected))
    else:
        assert_same(result, expected)


@pytest.mark.parametrize("dtype", ["float64", "int8", ml_dtypes.bfloat16, object])
@pytest.mark.parametrize("rows", [slice(None), 0])
def test_a_product_of_two_arrays_skips_the_general_unwrapping(dtype, rows, monkeypatch):
    a = PLAIN[rows].astype(dtype)
    x = sb.asarray(a)
    monkeypatch.delattr("sfc_blas._array.call_unwrapped")
    assert_wraps(x @ x, a @ a)
    assert_wraps(x @ a, a @ a)


def test_no_copy_either_way():
    x = sb.asarray(PLAIN)
    assert np.asarray(x) is PLAIN
    assert sb.asarray(x) is x
    assert np.shares_memory(np.from_dlpack(x), PLAIN)
    assert not np.shares_memory(np.array(x), PLAIN)
    assert not np.shares_memory(sb.asarray(x, copy=True), PLAIN)
    with pytest.raises(ValueError, match="copy"):
        sb.asarray(x, dtype=np.float32, copy=False)


@pytest.mark.parametrize(
    "product",
    [
        lambda x: x @ x,
        lambda x: x @ PLAIN,
        lambda x: PLAIN @ x,
        lambda x: PLAIN.tolist() @ x,
        lambda x: x[0] @ x[1],
        lambda x: x.dot(x.T),
        lambda x: np.matmul(x, x),
        lambda x: np.dot(PLAIN, b=x),
        lambda x: np.inner(x, x),
        lambda x: np.tensordot(x, x, axes=(0, 1)),
        lambda x: np.einsum("ij,kj->ik", x, x),
        lambda x: np.einsum("ij,jk,kl", x, PLAIN, x, optimize=True),
        lambda x: np.linalg.multi_dot([x, PLAIN, x[0]]),
        lambda x: np.linalg.matrix_power(x, 5),
        lambda x: np.linalg.matrix_power(np.stack([x, x.T]), 6),
        lambda x: np.linalg.matmul(x, x),
        lambda x: np.linalg.tensordot(x, x, axes=1),
    ],
)
@pytest.mark.parametrize("dtype", [np.float32, np.int64])
def test_products(product, dtype):
    with on_the_engine():
        result = product(sb.asarray(PLAIN.astype(dtype)))
    assert_wraps(result, product(PLAIN.astype(dtype)))


@pytest.mark.parametrize("name", ["matmul", "dot", "inner", "tensordot"])
def test_our_functions_keep_the_wrapper(name):
    with on_the_engine():
        result = getattr(sb, name)(sb.asarray(PLAIN), PLAIN)
    assert_wraps(result, getattr(np, name)(PLAIN, PLAIN))


@pytest.mark.parametrize("product", [operator.matmul, np.matmul, np.dot])
def test_bfloat16_gives_numpys_dtype(product):
    plain = PLAIN.astype(ml_dtypes.bfloat16)
    with on_the_engine():
        result = product(sb.asarray(plain), plain)
    assert_wraps(result, product(plain, plain))


@pytest.mark.parametrize("n", [-3, -1, 0, 1, 2])
def test_matrix_power(n):
    plain = np.triu(np.ones((3, 3)))
    assert_wraps(np.linalg.matrix_power(sb.asarray(plain), n), np.linalg.matrix_power(plain, n))


@pytest.mark.parametrize("wrap", [sb.asarray, np.asarray])
def test_in_place_and_out(wrap):
    for start in (PLAIN, PLAIN[0]):
        target = original = wrap(start.copy())
        with on_the_engine():
            target @= sb.asarray(PLAIN)
        assert target is original
        assert_same(np.asarray(target), start @ PLAIN)
    for function in (np.matmul, np.dot, np.add):
        out = wrap(np.empty((4, 4)))
        assert function(sb.asarray(PLAIN), PLAIN, out=out) is out
        assert_same(np.asarray(out), function(PLAIN, PLAIN))


def test_other_options_of_matmul_go_to_numpy():
    options = {"axes": [(1, 0), (0, 1), (0, 1)], "dtype": np.float32}
    with handed_back():
        result = np.matmul(sb.asarray(PLAIN), PLAIN, **options)
    assert_wraps(result, np.matmul(PLAIN, PLAIN, **options))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 2**x - x / 3 + abs(-x) % 2,
        lambda x: np.float64(2) * x,
        lambda x: divmod(x, 2),
        lambda x: (x > 0) & ~(x == PLAIN.T),
        lambda x: x == "text",
        lambda x: x[x > 0],
        lambda x: x[1:, np.argmax(x[0])],
        lambda x: x[0, 0],
        lambda x: (x.T, x.mT, x.real, x.shape, x.ndim, x.dtype, x.device, len(x), 7 in x),
        lambda x: x.reshape(2, 8).astype(np.int8).sum(axis=0),
        lambda x: x.tolist(),
        list,
        lambda x: np.add.reduce(x, where=x > 0),
        lambda x: np.concatenate([x, PLAIN]),
        lambda x: np.split(x, 2),
        lambda x: np.unique(x, return_counts=True),
        np.linalg.svd,
        np.fft.fft,
        np.mean,
        lambda x: np.ones(3, like=x),
        lambda x: np.stack(collections.deque([x, x])),
        lambda x: x @ scipy.sparse.eye_array(4),
        lambda x: (float(x.sum()), int(x.max()), round(x.mean()), f"{x.std():.2f}", str(x)),
        lambda x: ("abcdefghij"[x.argmax() % 10], hash(x[0, 0]), x.sum().is_integer()),
        lambda x: np.array([x[0, 0], x[1, 1]]).tolist(),
        lambda x: pickle.loads(pickle.dumps(x)),
        copy.deepcopy,
    ],
)
def test_everything_else_is_numpys(function):
    assert_wraps(function(sb.asarray(PLAIN)), function(PLAIN))


@pytest.mark.parametrize(
    "function",
    [
        bool,
        hash,
        lambda x: x[9],
        lambda x: x + np.ones(3),
        lambda x: np.dot(x, np.ones(3)),
        lambda x: np.linalg.matrix_power(x[:2], 2),
        lambda x: np.linalg.matrix_power(x, 2.0),
        lambda x: operator.imatmul(x, x[0]),
        lambda x: iter(x.sum()),
    ],
)
def test_errors_are_numpys(function):
    assert_same_error(lambda: function(sb.asarray(PLAIN)), lambda: function(PLAIN))


def test_writes_reach_the_array_but_not_its_copies():
    plain = np.zeros(3)
    x = sb.asarray(plain)
    duplicate, first = copy.copy(x), x[0]
    total = first
    x += 1
    total += 5
    x[x > 0] = x * 2
    np.add.at(x, [0, 0], 1)
    assert plain.tolist() == [4, 2, 2]
    assert (duplicate.tolist(), float(first), float(total)) == ([0, 0, 0], 0, 5)


def test_the_namespace():
    xp = sb.namespace
    x = xp.asarray(PLAIN)
    assert array_api_compat.array_namespace(x, xp.sum(x), x[0, 0], xp.zeros(2), 1.0) is xp
    assert x.__array_namespace__(api_version="2023.12") is xp
    with pytest.raises(ValueError, match="2020"):
        x.__array_namespace__(api_version="2020.12")
    assert xp.isdtype(x.dtype, "real floating")
    assert_wraps(xp.from_dlpack(x[0, 0]).to_device("cpu"), PLAIN[0, 0])
    assert_wraps(xp.linalg.solve(x, xp.eye(4)), sb.linalg.solve(PLAIN, np.eye(4)))
    assert type(xp.linalg.qr(x)) is type(np.linalg.qr(PLAIN))
    assert_wraps(xp.fft.rfft(x), np.fft.rfft(PLAIN))
    assert_wraps(xp.unique_counts(x).counts, np.unique_counts(PLAIN).counts)
    for module in (xp, xp.linalg):
        with on_the_engine():
            assert_wraps(module.matmul(x, x), PLAIN @ PLAIN)
        with on_the_engine():
            assert_wraps(module.tensordot(x, x, axes=1), PLAIN @ PLAIN)


def test_scipy_and_scikit_learn_in_array_api_mode():
    """SciPy reads the variable when it is imported, hence a process of its own."""
    pytest.importorskip("sklearn")
    folders = [str(folder) for folder in Path(__file__).parents[:2]]
    script = f"import sys; sys.path += {folders!r}; import array_api_consumers"
    run_python(script, env={"SCIPY_ARRAY_API": "1", "PYTHONWARNINGS": "error"})


@pytest.mark.parametrize("dtype", [ml_dtypes.bfloat16, ml_dtypes.float8_e5m2, ">f4", "f4"])
def test_a_wrapped_array_can_be_the_output(dtype):
    a = np.ones((4, 4), dtype)
    out = sb.asarray(memory := np.zeros_like(a))
    assert sb.matmul(a, a, out=out) is out
    assert (memory == 4).all()
