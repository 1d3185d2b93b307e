"""Choosing what is quantised, seeing what was, and shipping it."""

import json
import re
import struct
from pathlib import Path

import pytest
from support import engine_runs, run_python

import sfc_blas as sb

torch = pytest.importorskip("torch")
safetensors = pytest.importorskip("safetensors.torch")
from torch import nn  # noqa: E402

from sfc_blas.torch import accelerate, load, restore, save, summary  # noqa: E402
from sfc_blas.torch._form import Form  # noqa: E402

WIDTH = 384
TOKENS = torch.arange(14).view(2, 7)


class Model(nn.Module):
    """It has a weight of every form, a tie, and buffers within and outside its state."""

    def __init__(self, hidden=WIDTH):
        super().__init__()
        self.table = nn.Embedding(WIDTH, WIDTH)
        self.layer = nn.TransformerEncoderLayer(WIDTH, 4, hidden, batch_first=True)
        self.blocks = nn.ModuleList(nn.Sequential(nn.Linear(WIDTH, WIDTH)) for _ in range(2))
        self.own = nn.Parameter(torch.randn(WIDTH, WIDTH) / 20)
        self.small = nn.Parameter(torch.randn(WIDTH, 7).T)
        self.head = nn.Linear(WIDTH, WIDTH, bias=False)
        self.head.weight = self.table.weight
        self.register_buffer("count", torch.tensor(3))
        self.register_buffer("shift", torch.randn(WIDTH), persistent=False)

    def forward(self, tokens):
        x = self.layer(self.table(tokens) + self.shift + self.small)
        return self.head(self.blocks[1](self.blocks[0](x)) @ self.own) * self.count


def built(seed=0, device="cpu", **options):
    torch.manual_seed(seed)
    with torch.device(device):
        return Model(**options).eval()


@torch.no_grad()
def run(model):
    return model(TOKENS)


def forms(model):
    return {row.name: row.form for row in summary(model).weights if len(row.shape) > 1}


@pytest.fixture
def file(tmp_path):
    save(accelerate(built(), "int8"), path := tmp_path / "model.safetensors")
    return path


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("device", ["cpu", "meta"])
@pytest.mark.parametrize("has_run", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"quantize": "int8"},
        {"quantize": "int4", "group": 96, "skip": "blocks.0"},
        {"attention": False},
    ],
)
def test_a_loaded_model_gives_the_same_bits(dtype, device, has_run, options, tmp_path):
    model = accelerate(built().to(dtype), **options)
    if has_run:
        run(model)
    before = summary(model)
    save(model, tmp_path / "file")
    assert summary(model) == before
    other = built(1, device)
    parameters = list(other.parameters())
    assert load(other, tmp_path / "file") is other
    (tmp_path / "file").write_bytes(b"")  # The model must no longer depend on it.
    assert summary(other) == before
    assert all(x is y for x, y in zip(other.parameters(), parameters, strict=True))
    assert other.head.weight is other.table.weight
    assert torch.equal(run(other), run(model))
    torch.testing.assert_close(
        restore(other).state_dict(), restore(model).state_dict(), rtol=0, atol=0
    )


def test_the_file_holds_integers_and_each_tie_once(file):
    tensors = safetensors.load_file(file)
    assert tensors["blocks.0.0.weight"].dtype is torch.uint8
    assert tensors["table.weight"].dtype is torch.float16
    assert "head.weight" not in tensors
    assert file.stat().st_size < 1.01 * summary(accelerate(built(), "int8")).nbytes


@pytest.mark.parametrize("name", sb.kernels("float32"))
def test_another_kernel_gets_the_same_values(name, file):
    with sb.config(kernel=name):
        other = load(built(1, "meta"), file)
    expected = accelerate(built(), "int8").state_dict()
    torch.testing.assert_close(other.state_dict(), expected, rtol=0, atol=0)


def test_ties_that_the_model_lacks_and_parameters_that_are_in_use(file):
    other = built(1)
    other.head.weight = nn.Parameter(torch.ones(WIDTH, WIDTH))
    graph = other(TOKENS)
    load(other, file)
    assert other.head.weight is other.table.weight
    assert torch.equal(run(other), run(load(built(2, "meta"), file)))
    del graph


def test_it_loads_over_a_quantised_or_compiled_model(file, tmp_path):
    other = accelerate(built(1), "int4")
    compiled = torch.compile(other, backend="eager")
    assert load(compiled, file) is compiled
    save(compiled, tmp_path / "again")
    assert torch.equal(run(other), run(load(built(2, "meta"), tmp_path / "again")))


def test_loading_never_holds_the_floats(tmp_path):
    build = "torch.nn.Sequential(*(torch.nn.Linear(2048, 2048) for _ in range(8)))"
    run_python(f"""
        import torch
        from sfc_blas._base.memory import peak_growth
        from sfc_blas.torch import accelerate, load, save

        file = {str(tmp_path / "file")!r}
        model = accelerate({build}, "int8")
        assert peak_growth(lambda: save(model, file)) < 64 << 20  # The floats take 128 MiB.
        with torch.device("meta"):
            other = {build}
        assert peak_growth(lambda: load(other, file)) < 48 << 20
    """)


def with_header(data, old, new):
    (size,) = struct.unpack("<Q", data[:8])
    assert old in data[8 : 8 + size]
    header = data[8 : 8 + size].replace(old, new, 1)
    return struct.pack("<Q", len(header)) + header + data[8 + size :]


def without_a_tensor(data):
    metadata = json.loads(data[8 : 8 + struct.unpack("<Q", data[:8])[0]])["__metadata__"]
    return safetensors.save(
        {k: x for k, x in safetensors.load(data).items() if k != "own"}, metadata
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "cut short"),
        (lambda data: data[:100], "cut short"),
        (lambda data: data[:-1], "cut short"),
        (lambda data: data + b"more", "damaged"),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], "not as it was saved"),
        (lambda data: with_header(data, b'"F16"', b'"BF16"'), "table.weight is not as it was"),
        (lambda data: with_header(data, b"true", b"false"), "contents is not as it was saved"),
        (lambda data: with_header(data, b'version":"1"', b'version":"2"'), "format version 2"),
        (lambda data: safetensors.save(safetensors.load(data)), "did not write it"),
        (without_a_tensor, "added or removed since it was saved: own"),
    ],
)
def test_a_damaged_file_leaves_the_model_unchanged(damage, message, file):
    file.write_bytes(damage(file.read_bytes()))
    model = built(1)
    with pytest.raises(ValueError, match=f"cannot load .*model.safetensors: .*{message}"):
        load(model, file)
    assert summary(model) == summary(built(1))
    assert torch.equal(run(model), run(built(1)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m, "layer", built(hidden=500).layer), r"linear1.weight .*\(500, 384\)"),
        (lambda m: m.blocks.append(nn.Linear(1, 1)), "it lacks blocks.2.bias, blocks.2.weight"),
        (lambda m: m.blocks.pop(1), "the model lacks blocks.1.0.bias"),
        (lambda m: setattr(m, "own", m.table.weight), "only the model ties"),
    ],
)
def test_another_architecture_is_refused(change, message, file):
    change(model := built(1))
    before = summary(model)
    with pytest.raises(ValueError, match=f"another architecture.*{message}"):
        load(model, file)
    assert summary(model) == before


def test_other_refusals(file, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        load(built(), tmp_path / "absent")
    with pytest.raises(FileNotFoundError):
        save(built(), tmp_path / "absent" / "file")
    with pytest.raises(TypeError, match=r"save takes a torch\.nn\.Module"):
        save(file, built())
    with pytest.raises(ValueError, match="meta device"):
        save(built(device="meta"), file)
    model = built(device="meta")
    model.loose = torch.ones(1, device="meta")
    with pytest.warns(UserWarning, match="no values for loose"):
        load(model, file)

    class Stateful(nn.Linear):
        def get_extra_state(self):
            return {"step": 1}

    with pytest.raises(TypeError, match="cannot save _extra_state"):
        save(Stateful(1, 1), file)


def test_a_failed_save_leaves_the_earlier_file_whole(file):
    earlier = file.read_bytes()
    run_python(f"""
        import resource, signal, pytest, torch
        from sfc_blas.torch import save

        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
        with pytest.raises(OSError, match="cannot write"):
            save(torch.nn.Linear(300, 300), {str(file)!r})
    """)
    assert file.read_bytes() == earlier
    assert list(file.parent.iterdir()) == [file]


def test_saving_keeps_a_link_and_the_permissions(file, tmp_path):
    file.chmod(0o640)
    (link := tmp_path / "link").symlink_to(file)
    save(nn.Linear(2, 2), link)
    assert link.is_symlink()
    assert (file.stat().st_mode & 0o777, set(safetensors.load_file(file))) == (
        0o640,
        {"weight", "bias"},
    )


def test_a_file_of_format_version_1_opens():
    folder = Path(__file__).parents[1] / "data"
    with torch.device("meta"):
        model = nn.Sequential(nn.Embedding(64, 32), *(nn.Linear(32, 64) for _ in range(3)))
    load(model, folder / "model_v1.safetensors")
    assert list(forms(model).values())[1:3] == ["int8, groups of 32", "int4, groups of 32"]
    assert model[3].weight is model[0].weight
    ramp = torch.arange(32.0).expand(64, 32)
    for index, expected in enumerate([ramp, ramp * 8 + 7, ramp % 16]):
        assert torch.equal(model[index].weight, expected)


def test_a_model_of_transformers_on_the_meta_device(tmp_path):
    transformers = pytest.importorskip("transformers")
    sizes = {"hidden_size": WIDTH, "intermediate_size": WIDTH, "vocab_size": WIDTH}
    config = transformers.LlamaConfig(
        num_hidden_layers=1, num_attention_heads=4, tie_word_embeddings=True, **sizes
    )
    save(model := accelerate(transformers.LlamaForCausalLM(config), "int4"), tmp_path / "file")
    with torch.device("meta"):
        other = transformers.LlamaForCausalLM(config)
    load(other, tmp_path / "file")
    with engine_runs(calls=9):
        logits = run(other).logits
    assert torch.equal(logits, run(model).logits)


@pytest.mark.parametrize(
    ("skip", "expected"),
    [
        ("blocks", {"blocks.0.0.weight", "blocks.1.0.weight"}),
        (["blocks.1", "own"], {"blocks.1.0.weight", "own"}),
        ("linear2", {"layer.linear2.weight"}),
        ("layer.linear*", {"layer.linear1.weight", "layer.linear2.weight"}),
        (re.compile(r"s\.\d\.0$"), {"blocks.0.0.weight", "blocks.1.0.weight"}),
        ("head", {"table.weight"}),
    ],
)
def test_skipped_weights_keep_their_values_and_run_on_the_engine(skip, expected):
    model = accelerate(built(), "int4", skip=skip)
    rows = [row for row in summary(model).weights if row.note.startswith("named in skip")]
    assert {(row.name, row.form) for row in rows} == {(x, "packed float32") for x in expected}
    run(model)
    values, originals = dict(model.named_parameters()), dict(built().named_parameters())
    same = {name for name in forms(model) if torch.equal(values[name], originals[name])}
    assert same == expected | {"small"}


def test_a_group_reaches_every_weight():
    model = accelerate(built(), "int8", group=128)
    run(model)
    assert forms(model)["own"] == forms(model)["layer.linear1.weight"] == "int8, groups of 128"
    accelerate(model, "int8", group=128)
    with pytest.raises(ValueError, match="already quantised in groups of 128"):
        accelerate(model, "int8", group=32)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"quantize": "int8", "skip": "haed"}, ValueError, "'haed', which matches no module"),
        ({"quantize": "int8", "skip": [3]}, TypeError, "names or patterns, not int"),
        ({"quantize": "int8", "group": 48}, ValueError, "multiple of 32"),
        ({"quantize": "int8", "group": 0}, ValueError, "multiple of 32"),
        ({"group": 32}, ValueError, "group needs quantize"),
        ({"attention": "sdpa"}, ValueError, "True or False"),
    ],
)
def test_a_bad_option_leaves_the_model_unchanged(options, error, message):
    with pytest.raises(error, match=message):
        accelerate(model := built(), **options)
    assert summary(model) == summary(built())


def test_the_summary(monkeypatch):
    model = accelerate(built(), "int8")
    monkeypatch.setattr(Form, "unpacked", None)
    lines = [" ".join(line.split()) for line in str(summary(model)).splitlines()]
    assert "table.weight 384x384 packed float16 294,912 tied to head.weight" in lines
    assert "blocks.0.0.weight 384x384 int8, groups of 64 158,976" in lines
    assert "own 384x384 float32 589,824 to be quantised at its first product" in lines
    assert "small 7x384 float32 10,752 under min_elements" in lines
    assert f"total {summary(model).nbytes:,}" in lines


def test_it_warns_if_little_could_be_quantised():
    model = nn.Sequential(nn.Conv2d(256, 256, 3), nn.Linear(256, 256))
    with pytest.warns(UserWarning, match="only 10% .* a convolution"):
        accelerate(model, "int8")
    accelerate(nn.Sequential(nn.Embedding(9000, 256), nn.Linear(256, 256)), "int8")


@pytest.mark.parametrize("autocast", [False, True])
def test_an_adapters_gradient_passes_without_a_float_copy(autocast, monkeypatch):
    model = accelerate(built().requires_grad_(False), "int8")
    layers = nn.Sequential(model.blocks[0], model.head)
    matrix = model.head.weight.double() @ model.blocks[0][0].weight.double()
    x, gradient = torch.randn(9, WIDTH, requires_grad=True), torch.randn(9, WIDTH)
    with monkeypatch.context() as patch, engine_runs(calls=4):
        patch.setattr(Form, "unpacked", None)
        with torch.autocast("cpu", enabled=autocast):
            y = layers(x)
        y.backward(gradient)
    expected = gradient.double() @ matrix
    assert (x.grad - expected).norm() < (8e-3 if autocast else 1e-6) * expected.norm()


def test_a_model_with_unmerged_adapters_is_shipped(tmp_path):
    peft = pytest.importorskip("peft")

    def with_adapters(base):
        config = peft.LoraConfig(target_modules=["blocks.0.0"], init_lora_weights=False)
        return peft.get_peft_model(base, config).eval()

    save(model := with_adapters(accelerate(built(), "int8")), tmp_path / "file")
    other = load(with_adapters(built(1)), tmp_path / "file")
    assert torch.equal(run(other), run(model))
    assert not torch.equal(run(other), run(accelerate(built(), "int8")))


def test_a_second_derivative_passes_a_quantised_layer():
    layer = accelerate(nn.Linear(WIDTH, WIDTH).requires_grad_(False), "int8")
    x, factor = torch.randn(2, 3, WIDTH, requires_grad=True)
    (first,) = torch.autograd.grad(layer(x), x, factor, create_graph=True)
    (second,) = torch.autograd.grad(first.sum(), factor)
    torch.testing.assert_close(second[0], layer.weight.sum(1), rtol=0, atol=0.02)
