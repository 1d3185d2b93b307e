"""Weights of 8 and 4 bits."""

import pickle

import numpy as np
import pytest
from support import all_threads, assert_same, bfloat16, engine_runs

import sfc_blas as sb

KINDS = ["int8", "int4"]
FAMILIES = "portable", "avx2", "avxvnni", "avx512", "avx512vnni", "amx", "neondot"
KERNELS = [name for name in sb.kernels() if name in FAMILIES]
LIMITING_PAIRS = "avx2", "avx512"  # for int8
each_kind = pytest.mark.parametrize("kind", KINDS)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def per_group(x, size, reduce):
    """Reduce each run of `size` rows, and repeat the result for all of them."""
    return np.repeat(reduce.reduceat(x, range(0, len(x), size)), size, axis=0)[: len(x)]


def assert_within_bound(actual, a, w, kernel):
    """The bound of docs/accuracy.md."""
    a, values = a.astype(np.float64), np.asarray(w, np.float64)
    steps = abs(a).T / 254
    if w.quantize == "int8" and kernel in LIMITING_PAIRS:
        steps = np.maximum(steps, abs(per_group(a.T, 2, np.add)) / 256)
    steps = per_group(steps, 32, np.maximum).T
    rounding = (a.shape[1] / 32 + 8) * 2.0**-24 * (abs(a) + steps)
    last = {"float32": 0, "float16": 2.0**-11, "bfloat16": 2.0**-8}[actual.dtype.name]
    bound = (steps * (1 + 2.0**-14) + rounding) @ abs(values)
    exact = a @ values
    assert (abs(actual.astype(np.float64) - exact) <= bound + last * (abs(exact) + bound)).all()


def rounded_elsewhere(kind, k, n, group, signed=False):
    random, levels = np.random.default_rng(k + n), 2 ** int(kind[-1])
    low, groups = -levels // 2 if signed else 0, -(-k // group)
    integers, zero_points = (random.integers(low, low + levels, (x, n)) for x in (k, groups))
    scales = random.choice([-1, 0, 0.5, 1], (groups, n)).astype(np.float16)
    repeated = [np.repeat(each, group, axis=0)[:k] for each in (scales, zero_points)]
    values = (repeated[0].astype(np.float32) * (integers - repeated[1])).astype(np.float32)
    w = sb.pack(integers, quantize=kind, group=group, scales=scales, zero_points=zero_points)
    return w, values


def exact_activations(m, k):
    """Each block holds 127, and no pair adds up to more than 128, so every scale is 1."""
    a = np.random.default_rng(m).integers(-127, 128, (m, k)).astype(np.float32)
    a[:, ::32] = 127
    a[:, 1::2] *= np.where(abs(a[:, :-1:2] + a[:, 1::2]) > 128, -1, 1)
    return a


@each_kind
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("m", "n", "k"), [(1, 1, 1), (1, 300, 200), (5, 63, 33), (210, 200, 170)])
def test_every_kernel_is_exact_where_rounding_changes_nothing(kind, kernel, m, n, k):
    w, values = rounded_elsewhere(kind, k, n, 64)
    a = exact_activations(m, k)
    with all_threads(3, kernel=kernel), engine_runs(kernel=kernel):
        actual = a @ w
    assert_same(actual, (a.astype(np.float64) @ values).astype(np.float32))


@each_kind
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("dtype", [np.float32, np.float16, bfloat16])
@pytest.mark.parametrize(
    ("m", "n", "k", "group"),
    [(1, 130, 5000, None), (7, 70, 100, 96), (130, 300, 2100, 128), (300, 20, 700, 700)],
)
def test_the_error_is_within_the_bound(kind, kernel, dtype, m, n, k, group):
    w, a = sb.pack(normal(k, n), quantize=kind, group=group), normal(m, k, seed=1).astype(dtype)
    for view in a, np.asfortranarray(a), np.repeat(a, 2, axis=1)[:, ::2]:
        with sb.config(kernel=kernel), engine_runs(kernel=kernel):
            actual = view @ w
        assert actual.dtype == dtype
        assert_within_bound(actual, a, w, kernel)


@each_kind
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_largest_weights_never_saturate(kind, kernel):
    largest = np.full((96, 70), 2 ** int(kind[-1]) - 1)
    w = sb.pack(largest, quantize=kind, scales=np.ones(70))
    a = np.vstack([abs(normal(5, 96)), np.tile([[63.5, 64.5], [-1, -1]], 48)]).astype(np.float32)
    with sb.config(kernel=kernel), engine_runs(kernel=kernel):
        actual = a @ w
    assert_within_bound(actual, a, w, kernel)
    np.testing.assert_allclose(actual[-1], -largest.sum(0), rtol=1e-6)


@each_kind
@pytest.mark.parametrize("group", [32, 96, 1000])
def test_a_weight_moves_by_at_most_half_a_step(kind, group):
    b = normal(210, 70) * np.float32(10.0) ** np.arange(-35, 35, dtype=np.float32)
    b[32:64] = 0
    b[64:96] = abs(b[64:96])
    values = np.asarray(sb.pack(b, quantize=kind, group=group))
    span = per_group(b.clip(min=0), group, np.maximum) - per_group(b.clip(max=0), group, np.minimum)
    assert (abs(values - b) <= 0.5001 * span / (2 ** int(kind[-1]) - 1)).all()
    assert not values[32:64].any()


@each_kind
@pytest.mark.parametrize("signed", [False, True])
def test_integers_from_elsewhere_keep_their_values(kind, signed):
    w, values = rounded_elsewhere(kind, 300, 130, 128, signed)
    np.testing.assert_array_equal(np.asarray(w), values)


def test_the_forms_of_gguf_and_gptq():
    q, scales = np.arange(256).reshape(128, 2) % 16, normal(4, 2).astype(np.float16)
    repeated = np.repeat(scales.astype(np.float32), 32, axis=0)
    for zero in 8, 16:
        w = sb.pack(q, quantize="int4", scales=scales, zero_points=zero)
        np.testing.assert_array_equal(np.asarray(w), repeated * (q - zero))
    signed = np.arange(-128, 128, dtype=np.int8).reshape(128, 2)
    np.testing.assert_array_equal(
        sb.pack(signed, quantize="int8", scales=scales), repeated * signed
    )
    by_column = sb.pack(signed, quantize="int8", scales=scales[0])
    np.testing.assert_array_equal(by_column, repeated[0] * signed)
    assert (w.group, by_column.group) == (32, 128)


@pytest.mark.parametrize(("kind", "group", "share"), [("int8", 64, 0.3), ("int4", 32, 0.17)])
def test_it_says_what_it_holds(kind, group, share):
    b = normal(384, 384)
    w, plain = sb.pack(b, quantize=kind), sb.pack(b)
    assert (w.quantize, w.group, w.shape, w.dtype) == (kind, group, b.shape, np.float32)
    assert b.size * int(kind[-1]) / 8 < w.nbytes <= share * b.nbytes
    assert f"quantize='{kind}', group={group}, nbytes={w.nbytes}" in repr(w)
    assert (plain.quantize, plain.group) == (None, None)
    assert sb.pack(w) is w
    with sb.record() as record:
        b @ w
    assert f"q{kind}" in str(record)


@each_kind
def test_stacks_vectors_and_epilogues(kind):
    w, values = rounded_elsewhere(kind, 64, 70, 32)
    a, bias = exact_activations(24, 64), np.arange(70, dtype=np.float32)
    expected = a @ values
    assert_same(a[0] @ w, expected[0])
    assert_same(a.reshape(2, 3, 4, 64)[:, :2] @ w, expected.reshape(2, 3, 4, 70)[:, :2].copy())
    assert_same(np.broadcast_to(a, (3, 24, 64)) @ w, np.stack([expected] * 3))
    assert_same(sb.matmul(a, w, bias=bias, activation="relu"), np.maximum(expected + bias, 0))
    assert_same(sb.matmul(a.astype(bfloat16), w, out_dtype=np.float32), expected)
    assert_same(sb.matmul(a, w, out_dtype=np.float64), expected.astype(np.float64))
    np.testing.assert_array_equal(sb.matmul(a, w, np.empty((70, 24), np.float32).T), expected)
    assert_same(sb.matmul(a, w, order="C"), expected)


@each_kind
@pytest.mark.parametrize("shape", [(0, 5), (5, 0)])
def test_empty_weights(kind, shape):
    w = pickle.loads(pickle.dumps(sb.pack(np.ones(shape), quantize=kind)))
    assert np.asarray(w).shape == shape
    assert_same(np.ones((2, shape[0]), np.float32) @ w, np.zeros((2, shape[1]), np.float32))


@each_kind
def test_a_large_channel_leaves_other_blocks_their_precision(kind):
    a, b = normal(8, 768), normal(768, 64, seed=1)
    a[:, 5] *= 1000
    b[5] = 0
    w = sb.pack(b, quantize=kind)
    actual, exact = (a @ w).ravel(), (a @ np.asarray(w)).ravel()
    assert actual @ exact / np.linalg.norm(actual) / np.linalg.norm(exact) > 0.98


@each_kind
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_what_is_not_finite(kind, bad):
    a, b = normal(20, 100), normal(100, 70)
    w = sb.pack(b, quantize=kind)
    a[7, 99] = b[3, 69] = bad
    a[8] = 0
    finite = np.isfinite(a @ w)
    assert not finite[7].any()
    assert np.delete(finite, 7, axis=0).all()
    with pytest.raises(ValueError, match=r"(NaN|Inf) at \[3, 69\]"):
        sb.pack(b, quantize=kind)


@each_kind
def test_large_float16_overflows_only_in_the_last_rounding(kind):
    b = np.repeat([[1.0], [-1.0]], [64, 63], axis=0)
    actual = np.full((1, 127), 60000, np.float16) @ sb.pack(b, quantize=kind, group=64)
    assert actual.tolist() == [[60000]]


@each_kind
@pytest.mark.parametrize("n", [1, 200])
def test_reproducible_rows_do_not_depend_on_the_others(kind, n):
    a, w = normal(40, 3000), sb.pack(normal(3000, n), quantize=kind)
    with all_threads(3, reproducible=True):
        together = a @ w
    with sb.config(reproducible=True, threads=1):
        assert_same(np.stack([row @ w for row in a]), together)


@pytest.mark.parametrize("tuning", ["nearest", "exhaustive"])
def test_it_is_not_tuned(tuning, table):
    """Any product that goes to the tuner reads the table, and so warns if that is damaged."""
    table.parent.mkdir()
    table.write_text("{")
    (w, values), a = rounded_elsewhere("int4", 256, 600, 32), exact_activations(600, 256)
    with sb.config(tuning=tuning):
        with engine_runs():
            assert_same(a @ w, a @ values)
        with pytest.warns(RuntimeWarning, match="not valid JSON"):
            sb.matmul(a, values.astype(np.float32))


INTEGERS, SCALES = np.ones((192, 4), int), np.ones((6, 4))


@pytest.mark.parametrize(
    ("b", "options", "message"),
    [
        (SCALES, {"quantize": "int3"}, "'int8' or 'int4'"),
        (SCALES, {"quantize": 8}, "'int8' or 'int4'"),
        (SCALES, {"quantize": None, "group": 32}, "need quantize"),
        (SCALES, {"zero_points": 0}, "need scales"),
        (SCALES[0], {}, "only pack a matrix"),
        (SCALES * 1e300, {}, "not a finite float32"),
        *((1.0 * INTEGERS, {"group": x}, "group must") for x in (0, -32, 48, 32.0, True, "32")),
        (INTEGERS, {"scales": SCALES.T, "group": 32}, r"shape \(6, 4\)"),
        (INTEGERS, {"scales": SCALES, "group": 64}, r"shape \(3, 4\)"),
        (INTEGERS, {"scales": SCALES[:2]}, "cannot tell the group"),
        (INTEGERS, {"scales": SCALES * np.nan}, "NaN"),
        (INTEGERS, {"scales": SCALES, "zero_points": INTEGERS}, "zero_points must have"),
        (INTEGERS, {"scales": SCALES, "zero_points": 0.5}, "whole numbers"),
        (INTEGERS, {"scales": SCALES, "zero_points": 17}, "takes zero_points"),
        (16 * INTEGERS, {"scales": SCALES}, "takes integers"),
        (-9 * INTEGERS, {"scales": SCALES}, "takes integers"),
    ],
)
def test_bad_options(b, options, message):
    with pytest.raises(ValueError, match=message):
        sb.pack(b, **{"quantize": "int4"} | options)


def test_bad_types():
    with pytest.raises(TypeError, match="integers need scales"):
        sb.pack(INTEGERS, quantize="int8")
    with pytest.raises(TypeError, match="must hold integers"):
        sb.pack(1.0 * INTEGERS, quantize="int8", scales=SCALES)
    for dtype in np.float64, np.int8, np.complex64:
        with pytest.raises(TypeError, match="float32, bfloat16 or float16"):
            np.ones((2, 6), dtype) @ sb.pack(SCALES, quantize="int8")


def test_a_pickle_is_small_and_checked():
    w = sb.pack(normal(256, 256), quantize="int4")
    assert len(pickle.dumps(w)) < w.nbytes + 1000
    load, (version, packed, shape) = w.__reduce__()
    with pytest.raises(ValueError, match="newer sfc_blas"):
        load(version + 1, packed, shape)
    with pytest.raises(ValueError, match="not a quantised matrix"):
        load(version, packed[1:], shape)
