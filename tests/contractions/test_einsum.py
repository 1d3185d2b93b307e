"""`einsum` against NumPy's."""

import ml_dtypes
import numpy as np
import pytest
from differential import assert_same, assert_same_error, handed_back, on_the_engine, whole_numbers
from hypothesis import given, settings
from hypothesis import strategies as st

import sfc_blas as sb

SIZES = dict(zip("bhijklJ", (2, 3, 4, 5, 6, 3, 2), strict=True))
CONTRACTIONS = [
    "i,i",
    "ij,j",
    "ij,jk",
    "kj,jJ",
    " ij , kj -> ki ",
    "ij,ij->i",
    "ij,ij->",
    "bij,bjk->bik",
    "ijb,jkb->ikb",
    "bihk,bjhk->bhij",
    "bhij,bjhk->bihk",
    "iij,jk->ik",
    "ijl,jkh->ik",
    "ij,jk,kl->il",
    "bi,ijk,bj->bk",
    "ij,jk,kl,li",
]


def operands_of(subscripts, dtype=np.float64):
    terms = subscripts.replace(" ", "").split("->")[0].split(",")
    return [whole_numbers([SIZES[x] for x in t], dtype, seed) for seed, t in enumerate(terms)]


@pytest.mark.parametrize("subscripts", CONTRACTIONS)
@pytest.mark.parametrize("dtype", [*"bBqfdD", ">f8"])
def test_contractions(subscripts, dtype):
    operands = operands_of(subscripts, dtype)
    expected = np.einsum(subscripts, *operands)
    with on_the_engine():
        assert_same(sb.einsum(subscripts, *operands), expected)
    out = np.ones(expected.shape[::-1], expected.dtype).T
    with on_the_engine():
        assert sb.einsum(subscripts, *operands, out=out) is out
    assert_same(out[()], expected)


@pytest.mark.parametrize("subscripts", ["abcd,ceaf->bdef", "abcd,dbef->aecf", "abcd,ebdf->fcea"])
@pytest.mark.parametrize("dtype", [*"?bhqfdFD", ">i4", ">f8", ">c16"])
def test_large_operands_whose_axes_must_be_rearranged(subscripts, dtype):
    sizes = dict(zip("abcdef", (13, 17, 15, 14, 11, 12), strict=True))
    a, b, out = (
        whole_numbers([sizes[x] for x in term], dtype, seed)
        for seed, term in enumerate(subscripts.replace("->", ",").split(","))
    )
    for view in a, a[::-1, :, :, ::-1], np.asfortranarray(a), np.broadcast_to(a[:, :1], a.shape):
        expected = np.einsum(subscripts, view, b)
        with on_the_engine():
            sb.einsum(subscripts, view, b, out=out)
        np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("subscripts", [*CONTRACTIONS, "ij->i", "ij,ij->ij", "i,j"])
@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16, ml_dtypes.float8_e5m2])
def test_narrow_floats_are_rounded_once(subscripts, dtype):
    exact = [3 * operand for operand in operands_of(subscripts)]
    expected = np.einsum(subscripts, *exact)
    with np.errstate(over="ignore"):
        expected = expected.astype(dtype)
    result = sb.einsum(subscripts, *(operand.astype(dtype) for operand in exact))
    assert result.dtype == dtype
    assert_same(result.astype(np.float32), expected.astype(np.float32))


@pytest.mark.parametrize(
    ("subscripts", "shapes"),
    [
        ("...ij,...jk", [(2, 1, 3, 4), (5, 4, 2)]),
        ("i...j,j...->...i", [(3, 2, 4), (4, 5, 1)]),
        ("...j,jk->k...", [(4,), (4, 2)]),
        ("bij,bjk->bik", [(1, 3, 4), (5, 4, 1)]),
    ],
)
def test_broadcasting(subscripts, shapes):
    operands = [whole_numbers(shape) for shape in shapes]
    with on_the_engine():
        assert_same(sb.einsum(subscripts, *operands), np.einsum(subscripts, *operands))


@pytest.mark.parametrize("output", [(), ([..., 2, 30],), ((30, ...),)])
def test_integer_labels(output):
    arguments = (whole_numbers((2, 3, 4)), [..., 30, 1], whole_numbers((4, 5)), (1, 2), *output)
    with on_the_engine():
        assert_same(sb.einsum(*arguments), np.einsum(*arguments))


@pytest.mark.parametrize(
    "optimize", [True, "greedy", "optimal", ("greedy", 1000), ["einsum_path", (1, 2), (0, 1)]]
)
def test_optimize(optimize):
    operands = operands_of("ij,jk,kl")
    with on_the_engine():
        result = sb.einsum("ij,jk,kl", *operands, optimize=optimize)
    assert_same(result, np.einsum("ij,jk,kl", *operands))


@pytest.mark.parametrize("order", "CFAK")
@pytest.mark.parametrize("given_order", "CF")
def test_order(order, given_order):
    operands = [x.copy(given_order) for x in operands_of("ij,jk")]
    with on_the_engine():
        result = sb.einsum("ij,jk", *operands, order=order)
    expected = np.einsum("ij,jk", *operands, order=order)
    assert_same(result, expected)
    assert result.strides == expected.strides


@pytest.mark.parametrize(
    "options",
    [
        lambda: {"dtype": np.int32},
        lambda: {"out": np.empty((2, 2), np.int64)},
        lambda: {"dtype": np.float32, "casting": "same_kind", "out": np.empty((2, 2))},
        lambda: {"dtype": np.uint8, "casting": "unsafe"},
    ],
)
def test_the_type_of_the_sum(options):
    a = np.full((2, 2), 100, np.int8)
    with on_the_engine():
        result = sb.einsum("ij,jk", a, a, **options())
    assert_same(result, np.einsum("ij,jk", a, a, **options()))


def test_what_is_handed_back_keeps_its_optimize():
    products = []

    class Counted(int):
        def __mul__(self, other):
            products.append(other)
            return Counted(int(self) * other)

        def __add__(self, other):
            return Counted(int(self) + other)

        __radd__ = __add__

    a = np.frompyfunc(Counted, 1, 1)(np.ones((4, 4), int))
    assert (sb.einsum("ij,jk,kl,lm", a, a, a, a, optimize=True) == 64).all()
    assert 0 < len(products) < 4**5


def test_out_may_be_an_operand():
    a = whole_numbers((30, 30))
    expected = (a @ a).T
    assert_same(sb.einsum("ij,jk->ki", a, a, out=a), expected)


def test_overflow_is_silent_and_an_empty_sum_is_zero():
    huge = np.full((2, 2), 1e300)
    assert np.isinf(sb.einsum("ij,jk", huge, huge)).all()
    assert_same(sb.einsum("ijl,jk->ik", np.ones((2, 2, 0)), huge * np.inf), np.zeros((2, 2)))


@pytest.mark.parametrize("subscripts", ["ii->i", "ij->ji", "ij->", "ij,ij->ij", "i,j", "i,,j"])
def test_what_is_no_matrix_product_stays_with_numpy(subscripts):
    operands = operands_of(subscripts)
    with handed_back():
        result = sb.einsum(subscripts, *operands)
    expected = np.einsum(subscripts, *operands)
    assert_same(result, expected)
    assert np.shares_memory(result, operands[0]) == np.shares_memory(expected, operands[0])


@pytest.mark.parametrize(
    ("subscripts", "options"),
    [
        *[(s, {}) for s in ("ij", "ij,k", "ij,ij", "ii,jk", "ij,jk->l", "ij,jk->ii", "i$,jk")],
        *[(s, {}) for s in ("..j,jk", "...j,jk->k", "ij,jk- >ik", "ijl...,jk", "ij,jk->i->k")],
        ("ij,jk", {"out": np.empty((2, 4), np.float32)}),
        ("ij,jk", {"out": np.empty((4, 2))}),
        ("ij,jk", {"out": np.broadcast_to(0.0, (2, 4))}),
        ("ij,jk", {"out": [0]}),
        ("ij,jk", {"dtype": np.float32}),
        ("ij,jk", {"dtype": "nothing"}),
        ("ij,jk", {"order": "X"}),
        ("ij,jk", {"casting": "careless"}),
        ("ij,jk", {"unknown": 1}),
        ("ij,jk", {"optimize": ["no path"]}),
    ],
)
def test_errors(subscripts, options):
    assert_same_error(sb.einsum, np.einsum, subscripts, np.ones((2, 3)), np.ones((3, 4)), **options)


@pytest.mark.parametrize(
    "arguments", [(), ("",), (np.ones(2),), (np.ones(2), [52], np.ones(2), [52])]
)
def test_malformed_calls(arguments):
    assert_same_error(sb.einsum, np.einsum, *arguments)


@settings(max_examples=500, derandomize=True, deadline=None)
@given(
    st.lists(st.text("abcde", max_size=4), min_size=2, max_size=4), st.randoms(use_true_random=True)
)
def test_random_equations(terms, random):
    sizes = {label: random.choice([1, 2, 3, 4]) for label in "abcde"}
    dtype = random.choice("?bfdD")
    operands = []
    for seed, term in enumerate(terms):
        own = {label: size if random.random() < 0.9 else 1 for label, size in sizes.items()}
        array = whole_numbers([own[label] for label in term], dtype, seed)
        operands.append(array.copy(random.choice("CF")))
    labels = sorted(set("".join(terms)))
    output = "".join(random.sample(labels, random.randint(0, len(labels))))
    subscripts = f"{','.join(terms)}->{output}"
    result = sb.einsum(subscripts, *operands, order=random.choice("CFK"))
    assert_same(result, np.einsum(subscripts, *operands))
    assert not any(np.shares_memory(result, operand) for operand in operands)
