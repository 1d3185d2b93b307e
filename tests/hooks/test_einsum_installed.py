"""NumPy's `einsum` and `tensordot` under `install`, alone and beneath other libraries."""

import tracemalloc

import numpy as np
import pytest
from differential import assert_same, assert_same_error, handed_back, on_the_engine, whole_numbers
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import einsum as einsum_imported_earlier
from support import LAYOUTS, bfloat16, engine_runs, sample

import sfc_blas as sb
from sfc_blas._hooks.install import at_any_size


def installed(function):
    def call(*args, **options):
        with sb.installed():
            return function(*args, **options)

    return call


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("dtype", "?bqfdD")
@pytest.mark.parametrize(
    ("arguments", "shapes"),
    [
        (lambda a, b: ("ij,jk", a, b), [(40, 50), (50, 60)]),
        (lambda a, b: ("...ij,...kj->k...i", a, b), [(3, 1, 40, 50), (2, 60, 50)]),
        (lambda a, b: (a, [..., 0, 1], b, [1, 2], [2, ..., 0]), [(3, 40, 50), (50, 60)]),
        (lambda a, b: ("ij,ajb->aib", a, b), [(2, 2), (64, 2, 64)]),
        (lambda a, b: ("pi,ij,qj->pq", a, b, a), [(30, 40), (40, 40)]),
    ],
)
def test_products_run_here_by_default(arguments, shapes, dtype):
    given = arguments(*(sample(shape, dtype, seed) for seed, shape in enumerate(shapes)))
    expected = np.einsum(*given)
    with on_the_engine():
        result = installed(einsum_imported_earlier)(*given)
    assert_same(result, expected)
    assert result.strides == expected.strides


@pytest.mark.parametrize(
    ("subscripts", "shapes", "reason"),
    [
        ("ij,jk", [(3, 3), (3, 3)], "too small"),
        ("ij,ij->ij", [(99, 99), (99, 99)], "no matrix product"),
        ("ij,ij->j", [(99, 999), (99, 999)], "NumPy's loops"),
    ],
)
def test_what_stays_is_counted_with_its_reason(subscripts, shapes, reason):
    operands = [whole_numbers(shape) for shape in shapes]
    with handed_back(), sb.record() as record:
        result = installed(np.einsum)(subscripts, *operands)
    assert reason in record.fallbacks[0].reason
    assert_same(result, np.einsum(subscripts, *operands))


def test_what_our_einsum_hands_back_is_counted_once():
    a = np.ones((99, 99))
    with sb.installed(), handed_back():
        sb.einsum("ij,ij->ij", a, a)


def test_a_view_stays_a_view():
    a = np.ones((99, 99))
    with engine_runs(calls=0):
        assert installed(np.einsum)("ii->i", a).base is a


@pytest.mark.parametrize(
    ("subscripts", "dtype", "options"),
    [
        ("ij,jk", bfloat16, {}),
        ("ij,ij", "f8", {}),
        ("ij,jk->ii", "f8", {}),
        ("ij,jk", "f8", {"dtype": "f4"}),
        ("ij,jk", "f8", {"out": np.empty((30, 50), "f4")}),
        ("ij,jk", "f8", {"out": np.broadcast_to(0.0, (30, 50))}),
        ("ij,jk", "f8", {"order": "X"}),
        ("ij,jk", "f8", {"unknown": 1}),
    ],
)
def test_errors_are_numpys(subscripts, dtype, options):
    operands = np.ones((30, 40), dtype), np.ones((40, 50), dtype)
    assert_same_error(installed(np.einsum), np.einsum, subscripts, *operands, **options)


@settings(max_examples=400)
@given(st.randoms(use_true_random=True))
def test_any_call_gives_numpys_values_dtype_and_strides(random):
    sizes = {label: random.choice([1, 2, 3, 5]) for label in "abcdE"}
    terms = ["".join(random.choices("abcdE", k=random.randint(0, 3))) for _ in range(7)]
    terms = ["a" + term for term in terms[: random.choice([2, 2, 3, 7])]]
    operands = []
    for seed, term in enumerate(terms):
        array = whole_numbers([sizes[x] for x in term], random.choice("?bifdD"), seed)
        axes = random.sample(range(array.ndim), array.ndim)
        layout = random.choice(list(LAYOUTS.values()))
        operands.append(layout(array.transpose(axes)).transpose(np.argsort(axes)))
    labels = sorted(set("".join(terms)) - {"a"})
    output = "".join(random.sample(labels, random.randint(0, len(labels))))
    arguments = f"{','.join(terms)}->{output}", *operands
    options = {"order": random.choice("CFAKK"), "dtype": random.choice([None, None, "D"])}
    expected = np.einsum(*arguments, **options)
    with at_any_size(), on_the_engine():
        result = installed(np.einsum)(*arguments, **options)
    assert_same(result, expected)
    assert result.strides == expected.strides


@pytest.mark.parametrize(
    ("call", "shapes", "calls"),
    [
        (lambda a, b: np.einsum("bqhd,bkhd->bhqk", a, b), [(2, 64, 4, 256)] * 2, 1),
        (lambda a, b: np.tensordot(a, b, (1, 0)), [(8, 300, 200), (300, 4)], 1),
        (lambda a, b: np.tensordot(a, b, ((0, 2), (0, 2))), [(3, 100, 900), (3, 9, 900)], 3),
    ],
    ids=["strides", "a stack", "turns"],
)
def test_no_operand_is_copied(call, shapes, calls):
    a, b = (whole_numbers(shape, seed=seed) for seed, shape in enumerate(shapes))
    with engine_runs(calls=calls):
        result, peak = peak_bytes(lambda: installed(call)(a, b))
    assert peak < result.nbytes + a.nbytes / 10
    assert_same(result, call(a, b))


def test_the_order_is_chosen_by_cost():
    matrix, vector = whole_numbers((200, 200)), whole_numbers((200,))
    with sb.record() as record:
        result = installed(np.einsum)("ij,jk,kl,l", matrix, matrix, matrix, vector)
    assert [(product.shape, product.calls) for product in record.products] == [((200, 1, 200), 3)]
    assert_same(result, matrix @ matrix @ matrix @ vector)


def test_an_intermediate_is_bounded():
    tall = np.broadcast_to(np.float32(1), (2**23 + 1, 2))  # a pair of them would hold over 2^25
    with handed_back():
        result, peak = peak_bytes(lambda: sb.einsum("ij,ik,il->jkl", tall, tall, tall))
    assert peak < 2**20
    assert (result == len(tall)).all()


def test_xarray_and_opt_einsum():
    xarray, opt_einsum = pytest.importorskip("xarray"), pytest.importorskip("opt_einsum")
    field = xarray.DataArray(whole_numbers((30, 40, 50)), dims=("time", "lat", "lon"))
    weights = xarray.DataArray(abs(whole_numbers((40, 50))), dims=("lat", "lon"))
    calls = [
        lambda: xarray.dot(field, weights).data,
        lambda: field.weighted(weights).sum(("lat", "lon")).data,
        lambda: opt_einsum.contract("tab,ab,tcb->tc", field.data, weights.data, field.data),
    ]
    for uses_opt_einsum in False, True:
        for call in calls:
            with xarray.set_options(use_opt_einsum=uses_opt_einsum), sb.record() as record:
                result = installed(call)()
            assert record.products
            assert_same(result, call())
