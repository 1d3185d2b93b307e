"""Whole models, loaded as people load them."""

import copy
import io
import pickle

import pytest
from support import engine_runs, run_python

import sfc_blas as sb

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")
from torch import nn  # noqa: E402
from torch.utils.flop_counter import FlopCounterMode  # noqa: E402

from sfc_blas.torch import accelerate, restore  # noqa: E402

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*torch.jit.*:DeprecationWarning", "ignore:.*nested tensors"
)

WIDTH = 384  # whole tiles for every kernel
WIDE = 2 * WIDTH
TOKENS = torch.arange(3, 15).reshape(2, 6)
SIZES = {
    "vocab_size": WIDTH,
    "hidden_size": WIDTH,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
}
DECODER = SIZES | {"intermediate_size": 2 * WIDTH, "num_key_value_heads": 2}
MIXTURE = "MixtralForCausalLM", DECODER | {"num_local_experts": 4}
MODELS = {
    "gpt2": ("GPT2LMHeadModel", SIZES | {"bos_token_id": 0, "eos_token_id": 0}, {}),
    "qwen2": ("Qwen2ForCausalLM", DECODER | {"tie_word_embeddings": True}, {}),
    "mixtral": (*MIXTURE, {}),
    "eager mixtral": (*MIXTURE, {"experts_implementation": "eager"}),
    "t5": (
        "T5ForConditionalGeneration",
        SIZES | {"d_kv": 192, "num_decoder_layers": 1, "d_ff": 384, "decoder_start_token_id": 0},
        {},
    ),
    "bert": ("BertForMaskedLM", SIZES | {"intermediate_size": 2 * WIDTH}, {}),
}


@pytest.fixture(params=MODELS, scope="module")
def load(request, tmp_path_factory):
    name, sizes, options = MODELS[request.param]
    kind, folder = getattr(transformers, name), tmp_path_factory.mktemp("model")
    torch.manual_seed(0)
    kind(kind.config_class(**sizes)).save_pretrained(folder)
    return lambda folder=folder: kind.from_pretrained(folder, **options)


def run(model):
    return model(TOKENS, labels=TOKENS)


def packed_weights(model):
    return [p for p in model.parameters() if getattr(p, "form", None)]


def flops(call):
    with FlopCounterMode(display=False) as counter:
        call()
    return counter.get_total_flops()


@torch.no_grad()
def test_every_weight_is_packed_and_stays_so(load):
    stock, model = load(), accelerate(load())
    tables = {m.weight for m in model.modules() if isinstance(m, nn.Embedding)}
    tables.discard(model.get_output_embeddings().weight)
    matrices = [p for p in model.parameters() if p.numel() >= WIDTH**2 and p not in tables]
    with sb.record() as record:
        torch.testing.assert_close(run(model).logits, run(stock).logits)
    assert not record.fallbacks
    # Each token meets each matrix, or two experts of four.
    least = sum(2 * TOKENS.numel() * p.numel() // (p.ndim - 1) for p in matrices)
    assert sum(product.flops for product in record.products) >= least
    assert flops(lambda: run(model)) == flops(lambda: run(stock))
    if model.can_generate():
        options = {"max_new_tokens": 3, "pad_token_id": 0}
        assert torch.equal(model.generate(TOKENS, **options), stock.generate(TOKENS, **options))
    assert set(packed_weights(model)) >= set(matrices)


@torch.inference_mode()
def test_saving_and_restoring(load, tmp_path):
    expected, model = run(load()).logits, accelerate(load())
    run(model)
    model.save_pretrained(tmp_path)
    assert torch.equal(run(load(tmp_path)).logits, expected)
    with sb.record() as record:
        torch.testing.assert_close(run(model).logits, expected)
    assert record.products
    assert not record.fallbacks
    assert packed_weights(accelerate(model))
    with engine_runs(calls=0):
        torch.testing.assert_close(run(restore(model)).logits, expected)
    assert b"sfc_blas" not in pickle.dumps(model)


def test_gradients(load):
    stock, model = load(), accelerate(load())
    for each in stock, model:
        run(each).loss.backward()
    torch.testing.assert_close(*([p.grad for p in each.parameters()] for each in (model, stock)))


@pytest.mark.parametrize("load", ["gpt2", "qwen2"], indirect=True)
@pytest.mark.parametrize("dora", [False, True])
def test_lora(load, dora):
    peft = pytest.importorskip("peft")

    def trained(model):
        torch.manual_seed(0)
        is_turned = model.config.model_type == "gpt2"
        model = peft.get_peft_model(
            model, peft.LoraConfig(init_lora_weights=False, fan_in_fan_out=is_turned, use_dora=dora)
        )
        run(model).loss.backward()
        gradients = [p.grad for p in model.parameters() if p.requires_grad]
        with torch.no_grad():
            return gradients, run(model).logits, run(model.merge_and_unload()).logits

    torch.testing.assert_close(trained(accelerate(load())), trained(load()))


@pytest.mark.parametrize("load", ["gpt2", "qwen2"], indirect=True)
@torch.no_grad()
def test_compile_and_export(load):
    expected = load()(TOKENS).logits
    torch.compiler.reset()
    compiled = torch.compile(accelerate(load()), backend="aot_eager", fullgraph=True)
    torch.testing.assert_close(compiled(TOKENS).logits, expected)
    program = torch.export.export(accelerate(load()), (TOKENS,), {"use_cache": False})
    torch.testing.assert_close(program.module()(TOKENS, use_cache=False).logits, expected)


@torch.no_grad()
def test_inductor():
    model, x = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.ReLU()), torch.randn(4, WIDTH)
    expected = model(x)
    torch.compiler.reset()
    compiled = torch.compile(accelerate(model), fullgraph=True)
    with engine_runs():
        torch.testing.assert_close(compiled(x), expected)


@pytest.mark.parametrize("crosses", [False, True])
@torch.no_grad()
def test_attention(crosses):
    stock, x = nn.MultiheadAttention(WIDE, 2, batch_first=True).eval(), torch.randn(2, 5, WIDE)
    layer, y = accelerate(copy.deepcopy(stock)), x + 1 if crosses else x
    with engine_runs(calls=2 + crosses, fallbacks=1):  # It asks for the attention weights.
        torch.testing.assert_close(layer(x, y, y), stock(x, y, y))
    assert len(packed_weights(layer)) == 2 - crosses


@pytest.mark.parametrize("padded", [[], [3, 4], [0]])
@pytest.mark.parametrize("has_norm", [False, True])
@torch.no_grad()
def test_encoder(padded, has_norm):
    norm = nn.LayerNorm(WIDE)
    norm.bias.fill_(2)
    layer = nn.TransformerEncoderLayer(WIDE, 2, 2 * WIDE, batch_first=True)
    stock = nn.TransformerEncoder(layer, 2, norm if has_norm else None).eval()
    model, x, mask = accelerate(copy.deepcopy(stock)), torch.randn(2, 5, WIDE), None
    if padded:
        mask = torch.zeros(2, 5, dtype=torch.bool)
        mask[0, padded] = True
    # Each layer has four products, and attention for the batch or for each nested sequence.
    with engine_runs(calls=12 if padded == [3, 4] else 10):
        torch.testing.assert_close(*(each(x, src_key_padding_mask=mask) for each in (model, stock)))
    assert len(packed_weights(model)) == 8


@torch.no_grad()
def test_a_narrow_encoder_keeps_its_fused_path():
    model = accelerate(nn.TransformerEncoderLayer(192, 2, batch_first=True).eval())
    with engine_runs(calls=0):
        model(torch.ones(1, 2, 192))
    assert not packed_weights(model)


class Own(nn.Module):
    def __init__(self, shape, use):
        super().__init__()
        self.w, self.use = nn.Parameter(torch.randint(-3, 4, shape).float()), use

    def forward(self, x):
        return self.use(x, self.w)


SQUARE, STACK = (WIDTH, WIDTH), (3, WIDTH, WIDTH)
USES = {
    "@": (SQUARE, lambda x, w: x @ w, 1),
    "@ T": (SQUARE, lambda x, w: x[0, 0] @ w.T, 1),
    "mm": (SQUARE, lambda x, w: torch.mm(x[0], w.t()), 1),
    "addmm": (SQUARE, lambda x, w: x[1, 0].addmm(x[0], w), 1),
    "bmm": (STACK, torch.bmm, 3),
    "bmm mT": (STACK, lambda x, w: x[1:] @ w[1:].mT, 2),
    "index": (STACK, lambda x, w: nn.functional.linear(x, w[torch.tensor(-1)]), 1),
    "unbind": (STACK, lambda x, w: sum(x @ each for each in w.unbind()), 3),
}


@pytest.mark.parametrize("autocasts", [False, True])
@pytest.mark.parametrize(("shape", "use", "calls"), USES.values(), ids=USES)
@torch.no_grad()
def test_a_module_of_the_users_own(shape, use, calls, autocasts):
    stock, x = Own(shape, use), torch.randint(-1, 2, (3, 16, WIDTH)).float()
    model = accelerate(copy.deepcopy(stock))
    is_taken = not autocasts or use not in (USES["bmm"][1], USES["bmm mT"][1])
    with torch.autocast("cpu", enabled=autocasts):
        with engine_runs(calls=calls * is_taken):
            assert torch.equal(model(x), stock(x))
        assert bool(packed_weights(model)) == is_taken
    for each in model, stock:
        each.w.neg_()
    with engine_runs(calls=calls):
        assert torch.equal(model(x), stock(x))


@pytest.mark.parametrize(
    "use",
    [
        lambda x, w: torch.baddbmm(x[None], x[None], w[None]),
        lambda x, w: torch.addmm(x, x, w, alpha=2),
        lambda x, w: w @ x[0],
    ],
)
@torch.no_grad()
def test_products_that_stay_with_pytorch_are_counted(use):
    stock, x = Own(SQUARE, use), torch.ones(3, WIDTH)
    with sb.record() as record:
        assert torch.equal(accelerate(copy.deepcopy(stock))(x), stock(x))
    assert (record.products, [each.calls for each in record.fallbacks]) == ([], [1])


def test_a_checkpoint_runs_the_same_product_again():
    stock, x = Own(SQUARE, torch.matmul), torch.ones(1024, WIDTH)
    model = accelerate(copy.deepcopy(stock))
    with engine_runs(calls=2):
        y = torch.utils.checkpoint.checkpoint(lambda x: model(x).square(), x, use_reentrant=False)
        (gradient,) = torch.autograd.grad(y.sum(), model.w)
    torch.testing.assert_close(gradient, *torch.autograd.grad(stock(x).square().sum(), stock.w))


@torch.no_grad()
def test_another_subclass_keeps_its_say():
    class Tagged(torch.Tensor):
        pass

    stock, x = Own(SQUARE, torch.matmul), torch.ones(3, WIDTH).as_subclass(Tagged)
    with sb.record() as record:
        result = accelerate(copy.deepcopy(stock))(x)
    assert type(result) is Tagged
    assert torch.equal(result, stock(x))
    assert [each.calls for each in record.fallbacks] == [1]


@torch.no_grad()
def test_a_tied_table_refuses_a_row_that_it_lacks():
    model = nn.Sequential(nn.Embedding(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH))
    model[1].weight = model[0].weight
    assert len(packed_weights(accelerate(model))) == 1
    assert model(TOKENS[:0]).shape == (0, 6, WIDTH)
    for row in -1, WIDTH:
        with pytest.raises(IndexError):
            model(torch.tensor([row]))


def test_a_mapped_file_leaves_memory_unless_it_was_written_to(tmp_path):
    run_python(f"""
        import torch
        from sfc_blas._base.memory import resident_bytes, return_freed_memory
        from sfc_blas.torch import accelerate

        def layers():
            return torch.nn.Sequential(*(torch.nn.Linear(1536, 1536) for _ in range(16)))

        def load():
            with torch.device("meta"):
                model = layers()
            model.load_state_dict(torch.load(path, mmap=True), assign=True)
            return model

        torch.set_grad_enabled(False)
        path, x = {str(tmp_path / "state.pt")!r}, torch.ones(8, 1536)
        torch.save(layers().state_dict(), path)
        torch.allclose(x, accelerate(load())(x))  # All the code is resident from here on.
        return_freed_memory()
        start = resident_bytes()
        stock = load()
        expected = stock(x)
        size = resident_bytes() - start
        model = load()
        model[0].weight[700] += 0
        assert torch.allclose(accelerate(model)(x), expected, atol=1e-5)
        assert [bool(layer.weight.form) for layer in model] == [False] + 15 * [True]
        assert resident_bytes() - start - size < 1.1 * size
    """)


@pytest.mark.parametrize("kind", ["int8", "int4"])
@torch.no_grad()
def test_a_quantised_model_generates_and_saves_its_rounded_values(load, kind, tmp_path):
    model = accelerate(load(), quantize=kind)
    with sb.record() as record:
        logits = run(model).logits
        if model.can_generate():
            model.generate(TOKENS, max_new_tokens=3, pad_token_id=0)
    assert not record.fallbacks
    # All but the output layer.
    assert len({p.shape[-2:] for p in record.products if f"q{kind}" not in p.dtype}) <= 1
    rounded = [p for p in packed_weights(model) if p.is_rounded]
    assert len(rounded) >= 4
    model.save_pretrained(tmp_path)
    torch.testing.assert_close(run(model).logits, logits)
    assert all(p.is_rounded and p.handed_out_ is None for p in rounded)
    loaded = load(tmp_path)
    assert (run(loaded).logits - logits).norm() < 0.05 * logits.norm()
    torch.testing.assert_close(loaded.state_dict(), restore(model).state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("load", ["mixtral", "eager mixtral"], indirect=True)
@torch.no_grad()
def test_experts_are_rounded_at_once(load):
    model = accelerate(load(), quantize="int4")
    experts = {name: p for name, p in model.state_dict().items() if p.ndim == 3}
    torch.save(experts, file := io.BytesIO())
    assert [p.form.rounding.bits for p in experts.values()] == [4, 4]
    with sb.record() as record:
        run(model)
    assert not record.fallbacks
    assert all("qint" in each.dtype for each in record.products)
    torch.testing.assert_close(torch.load(io.BytesIO(file.getvalue())), experts, rtol=0, atol=0)


@pytest.mark.parametrize("load", ["gpt2", "qwen2"], indirect=True)
@torch.no_grad()
def test_a_quantised_tied_model_is_saved_and_resized_as_stocks_is(load, tmp_path):
    safetensors = pytest.importorskip("safetensors.torch")
    stock, model = load(), accelerate(load(), quantize="int8")
    assert model.get_input_embeddings().weight.is_rounded
    keys = []
    for each in stock, model:
        each.save_pretrained(tmp_path)
        safetensors.save_model(each, tmp_path / "whole")
        keys.append(
            [set(safetensors.load_file(tmp_path / x)) for x in ("model.safetensors", "whole")]
        )
    assert keys[0] == keys[1]
    safetensors.load_model(stock, tmp_path / "whole")
    torch.testing.assert_close(stock.state_dict(), model.state_dict(), rtol=0, atol=0)

    logits = model(TOKENS).logits
    table = model.resize_token_embeddings(WIDTH + 3, mean_resizing=False).weight
    table[-3:] = 0
    assert model.get_output_embeddings().weight is table
    torch.testing.assert_close(model(TOKENS).logits, nn.functional.pad(logits, (0, 3)))
    assert accelerate(model, quantize="int8").get_input_embeddings().weight.is_rounded


@pytest.mark.parametrize("kind", [None, "int8"])
def test_compiling_gives_no_warning_about_our_weights(kind):
    result = run_python(f"""
        import torch
        model = sb.torch.accelerate(torch.nn.Linear(384, 384), quantize={kind!r})
        with torch.no_grad():
            torch.compile(model, fullgraph=True)(torch.ones(2, 384))
        assert sb.stats()["calls"] == 1
    """)
    assert "Weight" not in result.stderr


@torch.no_grad()
def test_with_no_least_size_a_row_has_the_same_bits_in_any_batch():
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(40, 1900), nn.ReLU(), nn.Linear(1900, 7))
    x = torch.randn(60, 40)
    with sb.config(reproducible=True), engine_runs(calls=2 * 4):
        whole = accelerate(model, min_elements=0)(x)
        assert all(torch.equal(model(x[:rows]), whole[:rows]) for rows in (1, 2, 17))


@torch.no_grad()
def test_the_least_size_applies_to_fused_layers_too():
    model = nn.TransformerEncoderLayer(32, 2, 64, batch_first=True).eval()
    x = torch.randn(1, 3, 32)
    expected = model(x)
    with engine_runs(calls=5):
        torch.testing.assert_close(accelerate(model, min_elements=32 * 32)(x), expected)
    assert type(accelerate(nn.Linear(WIDTH, WIDTH), min_elements=10**6).weight) is nn.Parameter
    for bad in -1, 1.5, None:
        with pytest.raises(ValueError, match="min_elements"):
            accelerate(model, min_elements=bad)
