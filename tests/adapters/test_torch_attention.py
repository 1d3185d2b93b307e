"""`scaled_dot_product_attention`, against PyTorch's in float64."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import all_threads, engine_runs, run_python

import sfc_blas as sb

torch = pytest.importorskip("torch")
from torch.nn.functional import scaled_dot_product_attention as stock  # noqa: E402

from sfc_blas.torch import scaled_dot_product_attention as attention  # noqa: E402

DTYPES = [torch.float32, torch.bfloat16, torch.float16]
PAIRS = [(name, dtype) for dtype in DTYPES for name in sb.kernels(str(dtype).split(".")[1])]
on_every_kernel = pytest.mark.parametrize(("kernel", "dtype"), PAIRS, indirect=["kernel"], ids=str)
in_every_dtype = pytest.mark.parametrize("dtype", DTYPES, ids=str)


def normal(*shape, dtype=torch.float32, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed)).to(dtype)


def operands(queries=70, keys=500, dtype=torch.float32, heads=2, width=40):
    lengths = enumerate((queries, keys, keys))
    return [normal(2, heads, n, width, dtype=dtype, seed=seed) for seed, n in lengths]


def exact(*args, **options):
    is_float = [torch.is_tensor(x) and x.is_floating_point() for x in args]
    return stock(
        *(x.double() if wide else x for x, wide in zip(args, is_float, strict=True)), **options
    )


def check(q, k, v, mask=None, path=None, **options):
    """The weights and the result are each rounded once, and the scores have a small error."""
    with engine_runs(path=path):
        actual = attention(q, k, v, mask, **options)
    expected = exact(q, k, v, mask, **options)
    assert (actual.shape, actual.dtype) == (expected.shape, q.dtype)
    largest = v.double().nan_to_num(0, 0, 0).abs().max().item()
    bound = (torch.finfo(q.dtype).eps + 16 * torch.finfo(torch.float32).eps) * largest
    torch.testing.assert_close(actual.double(), expected, rtol=0, atol=bound, equal_nan=True)
    return actual


LAYOUTS = [
    lambda x: x,
    lambda x: x.transpose(1, 2).contiguous().transpose(1, 2),
    lambda x: torch.cat([x, x.new_full(x.shape, torch.nan)], 2)[:, :, : x.shape[2]],
    lambda x: x.mT.contiguous().mT,
    lambda x: x.repeat_interleave(2, -1)[..., ::2],
]
lengths = st.one_of(st.integers(1, 4), st.integers(1, 70), st.integers(370, 800))
widths = st.sampled_from([1, 7, 32, 40, 64, 80, 131])


@on_every_kernel
@settings(max_examples=30)
@given(st.data())
def test_seeded_shapes(kernel, dtype, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    batch, key_heads, group = pick(1, 2), pick(1, 2), pick(1, 3)
    queries, keys, width = data.draw(lengths), data.draw(lengths), data.draw(widths)
    shapes = [
        (batch, key_heads * group, queries, width),
        (pick(batch, 1), key_heads, keys, width),
        (pick(batch, 1), key_heads, keys, pick(width, data.draw(widths))),
    ]
    q, k, v = (pick(*LAYOUTS)(normal(*x, dtype=dtype, seed=i)) for i, x in enumerate(shapes))
    mask, kind = None, pick(None, "causal", torch.bool, dtype, torch.float32)
    if isinstance(kind, torch.dtype):
        bias = normal(*(pick(n, n, 1) for n in (*shapes[0][:3], keys)), seed=3)
        hidden = (bias < -1) | (torch.arange(bias.shape[-1]) > data.draw(lengths))
        mask = ~hidden if kind is torch.bool else bias.masked_fill(hidden, -torch.inf).to(kind)
        mask = pick(LAYOUTS[0], LAYOUTS[3])(mask)
    with all_threads(pick(1, 2, 5), k_layers=pick(0, 0, 3)):
        check(q, k, v, mask, is_causal=kind == "causal", scale=pick(None, 0.05), enable_gqa=True)


@on_every_kernel
@pytest.mark.parametrize(("queries", "keys"), [(1, 2000), (300, 300), (150, 1500)])
def test_the_error_is_no_larger_than_pytorchs(kernel, dtype, queries, keys):
    q, k, v = operands(queries, keys, dtype, heads=32 if queries == 1 else 3, width=64)
    expected = exact(q, k, v + 1)
    ours, theirs = ((each(q, k, v + 1) - expected).norm() for each in (attention, stock))
    assert ours <= theirs


@on_every_kernel
def test_pytorchs_own_samples(kernel, dtype):
    pytest.importorskip("expecttest")
    from torch.testing._internal.common_methods_invocations import op_db

    (entry,) = (x for x in op_db if x.name == "nn.functional.scaled_dot_product_attention")
    samples = list(entry.sample_inputs("cpu", dtype))
    assert len(samples) > 10
    for sample in samples:
        options = {k: x for k, x in sample.kwargs.items() if k not in ("attn_mask", "dropout_p")}
        q, k, v = (each / 8 for each in (sample.input, *sample.args))
        check(q, k, v, sample.kwargs.get("attn_mask"), **options)


@in_every_dtype
def test_a_few_queries_read_the_cache_in_place_and_share_its_keys(dtype):
    if "avx2" not in sb.kernels() or torch.get_num_threads() < 2:
        pytest.skip("needs two threads, and kernels that widen 16-bit floats")
    q, k, v = (x[:1, :1] for x in operands(2, 3000, dtype))
    with all_threads(1):
        alone = check(q, k, v, path="dot")
    with all_threads(2):
        shared = check(q, k, v, path="dot")
    with all_threads(1, k_layers=2):
        assert torch.equal(attention(q, k, v), shared)
    assert dtype is not torch.float32 or not torch.equal(alone, shared)


@on_every_kernel
@pytest.mark.parametrize("queries", [3, 70])
def test_masked_rows(kernel, dtype, queries):
    q, k, v = operands(queries, dtype=dtype)
    visible = torch.ones(queries, 500, dtype=torch.bool)
    visible[1], visible[2, :450] = False, False
    assert not check(q, k, v, visible)[:, :, 1].any()
    bias = torch.zeros(queries, 500, dtype=dtype)
    assert not check(q, k, v, bias.masked_fill(~visible, -torch.inf))[:, :, 1].any()
    lowest = bias.masked_fill(~visible, torch.finfo(dtype).min)
    torch.testing.assert_close(
        attention(q, k, v, lowest), stock(q, k, v, lowest), rtol=0.02, atol=5e-3
    )


@in_every_dtype
@pytest.mark.parametrize("queries", [2, 70])
@pytest.mark.parametrize("size", [40, 200])
def test_large_scores_do_not_overflow(dtype, queries, size):
    q, k, v = operands(queries, dtype=dtype, width=64)
    check(q.sign() * size, k.sign() * size, v * 50)


@in_every_dtype
@pytest.mark.parametrize("queries", [2, 70])
@pytest.mark.parametrize("operand", range(3))
@pytest.mark.parametrize("place", [1, -1])
def test_a_nan_spreads_as_in_pytorch_even_through_a_mask(dtype, queries, operand, place):
    tensors = operands(queries, dtype=dtype)
    tensors[operand][0, 1, place, 5] = torch.nan
    assert check(*tensors, (torch.arange(500) < 100)[None])[0, 1].isnan().any()


def test_causal_rows_never_read_later_keys():
    q, k, v = operands(70, 500)
    expected = check(q, k, v, is_causal=True)
    k[:, :, 70:] = v[:, :, 70:] = torch.nan
    assert torch.equal(attention(q, k, v, is_causal=True), expected)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.skipif(torch.__version__ < "2.13", reason="earlier versions have other layouts")
def test_the_result_has_pytorchs_strides(layout):
    q, k, v = operands()
    q, mask = layout(q), normal(2, 2, 70, 500)
    for rest in (
        (k, v),
        (k, v[..., :8]),
        (layout(k), v),
        (k[:1], v[:1]),
        (k[:, :1], v[:, :1]),
        *((k, v, each) for each in (mask, mask[0], mask[0, 0])),
    ):
        assert check(q, *rest).stride() == stock(q, *rest).stride()
        in_graph = q, *(*rest, None)[:3], False, None, False
        torch.library.opcheck(torch.ops.sfc_blas.attention, in_graph, test_utils="test_faketensor")
    assert check(q[0], k[0], v[0]).stride() == stock(q[0], k[0], v[0]).stride()


@pytest.mark.parametrize("batch", [(), (3,), (2, 3, 2), (2, 1, 2, 3)])
def test_any_number_of_axes(batch):
    check(*normal(3, *batch, 20, 16), normal(20, 20))


def test_heads_and_batches_broadcast():
    q, k, v = operands()
    check(q[:1, :1], k, v)
    check(q[0, 0], k, v[0])
    check(q, k[:, :1], v[:, :1])


@on_every_kernel
def test_a_reproducible_sequence_has_the_same_bits_in_any_batch(kernel, dtype):
    q, k, v = operands(450, 450, dtype, heads=1)
    for length in 1, 9, 400:
        with all_threads(1, reproducible=True):
            alone = attention(*(x[1:, :, :length] for x in (q, k, v)))
        padding = torch.arange(450) < torch.tensor([450, length]).view(2, 1, 1, 1)
        with all_threads(3, reproducible=True):
            assert torch.equal(attention(q, k, v, padding)[1:, :, :length], alone)


Q, K, V = operands(5, 6)


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ((Q, K[..., :8], V), {}),
        ((Q, K.repeat(1, 2, 1, 1), V.repeat(1, 2, 1, 1)), {}),
        ((Q.repeat(1, 2, 1, 1), K, V), {}),
        ((Q.repeat(1, 2, 1, 1)[:, :3], K, V), {"enable_gqa": True}),
        ((Q[0, 0], K[0, 0], V[0, 0]), {"enable_gqa": True}),
        ((Q, K.repeat(2, 1, 1, 1), V.repeat(2, 1, 1, 1)), {}),
        ((Q[0, 0], K[0, 0], V[0, 0, :4]), {}),
        pytest.param(
            (Q[0], K[0], V[0, :, :4]),
            {},
            marks=pytest.mark.skipif(torch.__version__ >= "2.14", reason="PyTorch accepts it"),
        ),
        ((Q[0, 0, 0], K, V), {}),
        ((Q, K.half(), V), {}),
        ((Q.int(), K.int(), V.int()), {}),
        ((Q.bool(), K.bool(), V.bool()), {}),
        ((Q, K, V, torch.ones(5, 7)), {}),
        ((Q, K, V, torch.ones(3, 5, 6)), {}),
        ((Q, K, V, torch.ones(1, 2, 2, 5, 6)), {}),
        ((Q, K, V, torch.ones(5, 6).long()), {}),
        ((Q, K, V, torch.ones(5, 6).half()), {}),
        ((Q[0], K[0], V[0], torch.ones(5, 6)), {"is_causal": True}),
        ((Q, K, V), {"is_causal": 1}),
        ((Q, K, V), {"scale": "1"}),
        ((Q, K, None), {}),
        ((Q.numpy(), K, V), {}),
    ],
)
def test_it_raises_what_pytorch_raises(args, options):
    with pytest.raises((RuntimeError, TypeError, IndexError, ValueError)) as expected:
        stock(*args, **options)
    with pytest.raises(expected.type) as actual, engine_runs(calls=0):
        attention(*args, **options)
    assert str(actual.value) == str(expected.value)


@pytest.mark.parametrize(
    ("args", "reason"),
    [
        ((Q, K, V, None, 0.5), "dropout"),
        ((Q.clone().requires_grad_(), K, V), "a gradient"),
        ((Q, K, V, torch.ones(5, 6, requires_grad=True)), "a gradient"),
        ((Q.double(), K.double(), V.double()), "float64"),
        ((Q[:, :, :0], K, V), "empty"),
        ((Q, K[:, :, :0], V[:, :, :0]), "empty"),
        ((Q, K, V[:, :1]), "unusual"),
        ((Q._neg_view(), K, V), "cannot read"),
        (normal(3, 1, 1, 2, 1025).unbind(), "wider"),
    ],
)
def test_what_goes_back_is_counted_with_its_reason(args, reason):
    with sb.record() as record, engine_runs(calls=0, fallbacks=1):
        torch.manual_seed(0)
        actual = attention(*args)
    torch.manual_seed(0)
    expected = stock(*args)
    assert torch.equal(actual, expected)
    assert actual.requires_grad == expected.requires_grad
    assert reason in record.fallbacks[0].reason


@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_transforms_and_modes_see_pytorchs_function():
    from torch.utils.flop_counter import FlopCounterMode

    with engine_runs(calls=0, fallbacks=1):
        torch.testing.assert_close(torch.vmap(attention)(Q, K, V), stock(Q, K, V))
    with FlopCounterMode(display=False), engine_runs(calls=0, fallbacks=1):
        attention(Q, K, V)
    with torch.overrides.BaseTorchFunctionMode(), engine_runs(calls=0, fallbacks=1):
        attention(Q, K, V)
    with torch.device("cpu"):
        check(Q, K, V)


def test_float32_may_be_allowed_a_bfloat16_kernel():
    q, k, v = operands(dtype=torch.bfloat16)
    with sb.config(precision="bfloat16"), engine_runs(kernel=sb.kernels("bfloat16")[0]):
        actual = attention(q.float(), k.float(), v.float())
    assert actual.dtype is torch.float32
    torch.testing.assert_close(actual.bfloat16(), attention(q, k, v))


def test_autocast():
    with torch.autocast("cpu"), engine_runs():
        actual = attention(Q, K, V, torch.ones(5, 6))
    assert torch.equal(actual, attention(*(x.bfloat16() for x in (Q, K, V, torch.ones(5, 6)))))


@pytest.mark.parametrize("layout", LAYOUTS[:4])
def test_it_compiles_with_dynamic_shapes(layout):
    torch.compiler.reset()
    compiled = torch.compile(attention, backend="aot_eager", fullgraph=True, dynamic=True)
    for queries in 30, 50:
        q, k, v = operands(queries)
        compiled(layout(q), k, v, is_causal=True)
        with engine_runs():
            actual = compiled(layout(q), k, v, is_causal=True)
        assert torch.equal(actual, attention(layout(q), k, v, is_causal=True))
    torch.library.opcheck(torch.ops.sfc_blas.attention, (layout(q), k, v, None, True, None, False))


def test_a_long_call_takes_little_memory_and_can_be_interrupted():
    run_python("""
        import signal, time, torch
        from sfc_blas._base.memory import peak_growth
        from sfc_blas.torch import scaled_dot_product_attention as attention

        x = torch.ones(1, 1, 10_000, 16)
        attention(x[:, :, :500], x, x)
        assert peak_growth(lambda: attention(x, x, x)) < 16 << 20  # The scores would take 400 MB.

        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        endless = x[:, :, :1].expand(1, 1, 10**10, 16)
        try:
            attention(x, endless, endless)
        except KeyboardInterrupt:
            assert attention(x[:, :, :9], x, x).allclose(torch.tensor(1.0))
        else:
            raise AssertionError("it ended")
    """)
