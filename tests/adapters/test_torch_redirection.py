"""`accelerate` puts our attention under a model."""

import copy
import inspect
import io
import pickle
from contextlib import contextmanager
from functools import partial

import pytest

import sfc_blas as sb

torch = pytest.importorskip("torch")
from torch import nn  # noqa: E402
from torch.nn import functional  # noqa: E402
from torch.nn.functional import scaled_dot_product_attention as aliased  # noqa: E402

from sfc_blas.torch import _mode, accelerate, restore, summary  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.*", "ignore:.*nested tensors.*")
IS_OLD = torch.__version__ < "2.9"
X = torch.randn(2, 4, 20, 16, generator=torch.Generator().manual_seed(0))


@pytest.fixture(autouse=True)
def _inference():
    torch.manual_seed(0)
    torch.compiler.reset()
    with torch.no_grad():
        yield


@pytest.fixture
def _nothing_is_short(monkeypatch):
    monkeypatch.setattr(_mode, "_WORK_TO_REPAY_FLOAT32", 0)


with_the_mode = pytest.mark.usefixtures("_nothing_is_short")


@contextmanager
def attends(calls, *reasons):
    with sb.record() as record:
        yield
    assert sum(each.calls for each in record.routines if each.name == "attention") == calls
    assert [each.reason for each in record.fallbacks if each.call == "attention"] == list(reasons)


def helper(x):
    return aliased(x, x, x)


class Direct(nn.Module):
    def forward(self, x, fail=False):
        if fail:
            raise KeyboardInterrupt
        return functional.scaled_dot_product_attention(query=x, key=x, value=x, is_causal=True)


class ByHelper(nn.Module):
    @torch.no_grad()
    def forward(self, x):
        return self.attend(x)

    def attend(self, x):
        return helper(x)


class ByAttribute(nn.Module):
    def __init__(self):
        super().__init__()
        self.attend = partial(aliased, scale=0.5)

    def forward(self, x):
        return self.attend(x, x, x)


class Processor:
    def __call__(self, x):
        return helper(x)


class ByProcessor(nn.Module):
    def __init__(self):
        super().__init__()
        self.processor = Processor()

    def forward(self, x):
        return self.processor(x)


@pytest.mark.parametrize("kind", [Direct, ByHelper, ByAttribute, ByProcessor])
@with_the_mode
def test_a_models_own_calls(kind):
    stock = nn.Sequential(nn.Linear(16, 16), kind())
    model = accelerate(accelerate(copy.deepcopy(stock)))
    assert summary(model).attention == ["1"]
    assert inspect.signature(model[1].forward) == inspect.signature(stock[1].forward)
    with attends(0):
        expected = stock(X)
    compiled = torch.compile(model, backend="aot_eager", fullgraph=True)
    compiled(X)
    for each in model, copy.deepcopy(model), compiled:
        with attends(1):
            torch.testing.assert_close(each(X), expected)
    for undo in restore, partial(accelerate, attention=False):
        undo(accelerate(model))
        with attends(0):
            assert torch.equal(model(X), expected)
        assert vars(model[1]).keys() == vars(stock[1]).keys()


class Nested(nn.Module):
    def __init__(self):
        super().__init__()
        self.inner = nn.MultiheadAttention(16, 2)

    def forward(self, x):
        attended, _ = self.inner(x, x, x, need_weights=False)
        return helper(attended.unflatten(-1, (2, 8)).split(2)[0])


def test_nested_modes_and_methods_in_python_compile_to_one_graph():
    stock = Nested().eval()
    compiled = torch.compile(accelerate(copy.deepcopy(stock)), backend="aot_eager", fullgraph=True)
    compiled(X[0])
    with attends(2):
        torch.testing.assert_close(compiled(X[0]), stock(X[0]))


@with_the_mode
def test_a_saved_model_does_not_name_us_and_can_be_accelerated_again():
    saved = pickle.dumps(accelerate(Direct()))
    assert b"sfc_blas" not in saved
    with attends(0):
        (loaded := pickle.loads(saved))(X)
    with attends(1):
        accelerate(loaded)(X)


@with_the_mode
def test_an_interrupt_leaves_nothing_behind():
    with pytest.raises(KeyboardInterrupt):
        accelerate(Direct())(X, fail=True)
    assert not torch.overrides.has_torch_function_unary(X)


@with_the_mode
def test_training_goes_back_to_pytorch():
    x = X.clone().requires_grad_()
    with torch.enable_grad():
        with attends(0, "a gradient is needed"):
            gradients = [torch.autograd.grad(accelerate(Direct())(x).sum(), x)[0]]
        compiled = torch.compile(accelerate(Direct()), backend="aot_eager")
        gradients += torch.autograd.grad(compiled(x).sum(), x)
        (expected,) = torch.autograd.grad(Direct()(x).sum(), x)
    torch.testing.assert_close(gradients, [expected] * 2)


@pytest.mark.skipif(IS_OLD, reason="needs is_exporting")
@pytest.mark.parametrize("strict", [False, True])
@with_the_mode
def test_an_exported_program_holds_pytorchs_attention(strict):
    program = torch.export.export(accelerate(Direct()), (X,), strict=strict)
    assert "aten.scaled_dot_product_attention" in program.graph_module.code


@pytest.mark.skipif(IS_OLD, reason="needs is_exporting")
@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("width", [64, 256])
def test_exporting_and_tracing_leave_the_sizes_free(strict, width):
    layer = nn.TransformerEncoderLayer(width, 4, 64, batch_first=True)
    model = accelerate(nn.Sequential(layer, Direct()).eval())
    short, long = torch.randn(3, 7, width), torch.randn(3, 300, width)
    sizes = ({1: torch.export.Dim("tokens", max=1000)},)
    program = torch.export.export(model, (short,), dynamic_shapes=sizes, strict=strict)
    for each in program.module(), torch.jit.trace(model, short):
        torch.testing.assert_close(each(long), model(long))


@pytest.mark.parametrize(
    ("tokens", "dtype", "is_short"),
    [
        (80, torch.float32, True),
        (80, torch.bfloat16, False),
        (200, torch.float32, False),
        (1, torch.float32, False),  # It might have a long cache.
    ],
)
def test_short_inputs_stay_outside_the_mode(tokens, dtype, is_short):
    model, x = accelerate(Direct()), torch.randn(1, 4, tokens, 64, dtype=dtype)
    with attends(0, _mode.TOO_SHORT) if is_short else attends(1):
        result = model(x)
    assert not is_short or torch.equal(result, Direct()(x))
    with sb.config(reproducible=True), attends(1):
        model(x=x)


@pytest.mark.parametrize("batch_first", [False, True])
def test_multi_head_attention_enters_the_mode_for_long_keys_alone(batch_first):
    stock = nn.MultiheadAttention(256, 4, batch_first=batch_first).eval()
    model = accelerate(copy.deepcopy(stock))
    short, long = (torch.randn(n, 256).unsqueeze(int(not batch_first)) for n in (2, 2000))
    for memory, outcome in (short + 1, attends(0, _mode.TOO_SHORT)), (long, attends(1)):
        arguments = {"query": short, "key": memory, "value": memory, "need_weights": False}
        with outcome:
            torch.testing.assert_close(model(**arguments), stock(**arguments))


def test_wide_self_attention_keeps_the_fused_operator():
    model, x = (
        accelerate(nn.MultiheadAttention(256, 4, batch_first=True).eval()),
        X.view(1, -1, 256),
    )
    with attends(1), torch.profiler.profile() as profile:
        model(x, x, x, need_weights=False)
    assert "aten::_native_multi_head_attention" in {event.name for event in profile.events()}


def test_a_forward_that_another_library_has_set_is_kept():
    model = Direct()
    model.forward = other = partial(Direct.forward, model)
    assert restore(accelerate(model)).forward is other


PADDING = torch.arange(9) >= torch.tensor([[9], [6]])
FUTURE = torch.ones(9, 9, dtype=torch.bool).triu(1)


@pytest.mark.parametrize("batch_first", [False, True])
@pytest.mark.parametrize("memory_width", [None, 256, 48])
@pytest.mark.parametrize(
    "masks",
    [
        {},
        {"key_padding_mask": PADDING},
        {"attn_mask": FUTURE, "is_causal": True},
        {"attn_mask": FUTURE, "key_padding_mask": PADDING, "is_causal": True},
        {"attn_mask": X.flatten()[: 8 * 81].view(8, 9, 9)},
    ],
)
@with_the_mode
def test_multi_head_attention(batch_first, memory_width, masks):
    widths = {"kdim": memory_width, "vdim": memory_width}
    stock = nn.MultiheadAttention(256, 4, batch_first=batch_first, **widths).eval()
    nn.init.normal_(stock.in_proj_bias)
    model, shape = accelerate(copy.deepcopy(stock)), (2, 9) if batch_first else (9, 2)
    x = torch.randn(*shape, 256)
    y = x if memory_width is None else torch.randn(*shape, memory_width)
    expected = stock(x, y, y, need_weights=False, **masks)
    with attends(1):
        torch.testing.assert_close(model(x, y, y, need_weights=False, **masks), expected)
    with attends(0, "the attention weights are wanted"):
        torch.testing.assert_close(model(x, y, y, **masks), stock(x, y, y, **masks))
    accelerate(model, attention=False)
    with attends(0):
        torch.testing.assert_close(model(x, y, y, need_weights=False, **masks), expected)


@pytest.mark.parametrize("batch_first", [False, True])
@with_the_mode
def test_multi_head_attention_without_a_batch_or_without_keys(batch_first):
    stock = nn.MultiheadAttention(256, 4, batch_first=batch_first).eval()
    model, x = accelerate(copy.deepcopy(stock)), torch.randn(2, 2, 256)
    hidden = torch.tensor([[False, True], [True, True]])
    for y, padding in (x[0], hidden[0]), (x, hidden):
        with attends(1):
            results = [each(y, y, y, padding, False) for each in (model, stock)]
        torch.testing.assert_close(*results, equal_nan=True)


@pytest.mark.parametrize(
    "change",
    [
        {"query": torch.ones(9, 2, 8)},
        {"key": torch.ones(9, 3, 16)},
        {"value": torch.ones(8, 2, 16)},
        {"key_padding_mask": PADDING.T},
        {"attn_mask": FUTURE[:1]},
        {"is_causal": True},
    ],
)
@with_the_mode
def test_multi_head_attention_raises_pytorchs_errors(change):
    stock = nn.MultiheadAttention(16, 4).eval()
    arguments = dict.fromkeys(["query", "key", "value"], torch.ones(9, 2, 16)) | change
    with pytest.raises((AssertionError, RuntimeError)) as expected:
        stock(**arguments, need_weights=False)
    with pytest.raises(expected.type) as actual:
        accelerate(stock)(**arguments, need_weights=False)
    assert str(actual.value) == str(expected.value)


@pytest.mark.parametrize(("tokens", "calls"), [(20, 0), (300, 2)])
def test_a_narrow_encoder_leaves_its_fused_path_for_a_long_input(tokens, calls):
    layer = nn.TransformerEncoderLayer(32, 2, 64, batch_first=True)
    stock, x = nn.TransformerEncoder(layer, 2).eval(), torch.randn(1, tokens, 32)
    model = accelerate(copy.deepcopy(stock))
    with attends(calls):
        torch.testing.assert_close(model(x), stock(x))


@pytest.mark.parametrize("batch_first", [False, True])
@with_the_mode
def test_a_whole_transformer_eager_and_compiled(batch_first):
    with pytest.warns(UserWarning, match="nested") if not batch_first else attends(0):
        stock = nn.Transformer(256, 4, 1, 1, 256, batch_first=batch_first).eval()
    model, x, y = accelerate(copy.deepcopy(stock)), *torch.randn(2, 6, 6, 256)
    compiled = torch.compile(model, backend="aot_eager")
    compiled(x, y)
    for each in model, compiled:
        with attends(3):
            torch.testing.assert_close(each(x, y), stock(x, y))


def small_llama():
    """Return a model with grouped heads, and a batch for it that is padded at its start."""
    transformers = pytest.importorskip("transformers")
    sizes = {"hidden_size": 64, "intermediate_size": 64, "num_hidden_layers": 2, "vocab_size": 50}
    config = transformers.LlamaConfig(num_attention_heads=4, num_key_value_heads=2, **sizes)
    mask = (torch.arange(12) >= torch.tensor([[0], [4]])).long()
    return transformers.LlamaForCausalLM(config).eval(), torch.randint(3, 50, (2, 12)), mask


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_transformers(dtype, tmp_path):
    stock, tokens, mask = small_llama()
    stock.to(dtype)
    model = accelerate(copy.deepcopy(stock))
    assert summary(model).attention == [f"model.layers.{i}.self_attn" for i in range(2)]
    with attends(0):
        expected = stock(tokens, mask).logits
    if IS_OLD:  # That compiler fails where Transformers makes its masks, in a stock model too.
        compiled = copy.deepcopy(model)
        for layer in compiled.model.layers:
            layer.self_attn.compile(backend="aot_eager")
    else:
        compiled = torch.compile(model, backend="aot_eager", fullgraph=True)
    compiled(tokens, mask)
    for each in model, compiled:
        with attends(2):
            error = (each(tokens, mask).logits - expected).norm() / expected.norm()
        assert error < 4 * torch.finfo(dtype).eps
    with attends(6):
        model.generate(tokens, attention_mask=mask, min_new_tokens=3, max_new_tokens=3)
    with attends(2):  # Without a mask it is causal.
        error = (model(tokens[:1]).logits - expected[:1]).norm() / expected[:1].norm()
    assert error < 4 * torch.finfo(dtype).eps

    model.save_pretrained(tmp_path)
    torch.save(model, whole := io.BytesIO())
    assert b"sfc_blas" not in whole.getvalue() + (tmp_path / "config.json").read_bytes()
    with attends(0):
        assert torch.equal(restore(model)(tokens, mask).logits, expected)


@pytest.mark.parametrize("mask", [None, FUTURE.T, torch.randn(9, 9), ~PADDING[:, None, None]])
@pytest.mark.parametrize("is_causal", [False, True])
def test_a_position_bias_is_added_as_transformers_adds_it(mask, is_causal):
    stock, _, _ = small_llama()
    theirs = stock.model.layers[0].self_attn
    ours = accelerate(copy.deepcopy(theirs))
    sdpa = pytest.importorskip("transformers").AttentionInterface()["sdpa"]
    operands = torch.randn(2, 4, 9, 16), *torch.randn(2, 2, 2, 9, 16), mask
    options = {"is_causal": is_causal, "position_bias": torch.randn(1, 4, 9, 9)}
    with attends(1):
        torch.testing.assert_close(*(sdpa(each, *operands, **options) for each in (ours, theirs)))


@pytest.mark.parametrize(("tokens", "calls"), [(9, 0), (400, 1)])
def test_an_unknown_argument_is_left_to_transformers_own_function(tokens, calls):
    module = accelerate(small_llama()[0].model.layers[0].self_attn)
    sdpa = pytest.importorskip("transformers").AttentionInterface()["sdpa"]
    operands = torch.randn(1, 4, tokens, 16), *torch.randn(2, 1, 2, tokens, 16), None
    with attends(calls, *[_mode.TOO_SHORT] * (1 - calls)):
        actual = sdpa(module, *operands, novelty=1)
    torch.testing.assert_close(actual, sdpa(module, *operands))


def test_a_fallback_calls_pytorch_as_transformers_does():
    """With a mask they copy grouped keys, since some devices have no fast kernel otherwise."""
    stock, tokens, mask = small_llama()

    def shapes_of_attention(model):
        with torch.enable_grad(), torch.profiler.profile(record_shapes=True) as profile:
            model(tokens, mask)
        name = "aten::scaled_dot_product_attention"
        return [event.input_shapes for event in profile.events() if event.name == name]

    expected = shapes_of_attention(stock)
    with attends(0, "a gradient is needed"):
        assert shapes_of_attention(accelerate(stock)) == expected != []
