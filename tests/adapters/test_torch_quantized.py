"""Models whose weights are rounded to 8 or 4 bits."""

import copy
import io

import numpy as np
import pytest

import sfc_blas as sb

torch = pytest.importorskip("torch")
from torch import nn  # noqa: E402

from sfc_blas.torch import accelerate, restore  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.*:DeprecationWarning")
WIDTH = 384


def network(dtype=torch.float32):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(WIDTH, 500), nn.ReLU(), nn.Linear(500, WIDTH)).to(dtype)


def inputs(dtype=torch.float32):
    return torch.randn(2, 5, WIDTH, generator=torch.Generator().manual_seed(1)).to(dtype)


def run(model, x, kind, products=2):
    """Return the output, after checking that quantised kernels computed it."""
    with torch.no_grad(), sb.record() as record:
        y = model(x)
    assert sum(each.calls for each in record.products if f"q{kind}" in each.dtype) == products
    return y


def assert_near(actual, expected, tolerance=0.02):
    assert (actual.float() - expected.float()).norm() < tolerance * expected.float().norm()


@pytest.mark.parametrize("kind", ["int8", "int4"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float16])
def test_it_rounds_as_pack_does_and_restore_keeps_those_values(kind, dtype):
    model, x = network(dtype), inputs(dtype)
    weight = model[0].weight
    packed = sb.pack(weight.detach().T.clone(), quantize=kind)
    y = run(accelerate(model, quantize=kind), x, kind)
    assert y.dtype is weight.dtype is dtype
    assert weight.inner_tensor.nbytes == packed.nbytes
    restore(model)
    assert model[0].weight is weight
    assert type(weight) is nn.Parameter
    assert torch.equal(weight, torch.from_numpy(np.asarray(packed)).T.to(dtype))
    assert_near(y, model(x))


def test_reading_and_saving_leave_it_quantised(tmp_path):
    model = accelerate(accelerate(network()), quantize="int4")
    before = run(model, inputs(), "int4")
    plain = restore(copy.deepcopy(model))
    assert torch.equal(model[0].weight[3:9] * 1, plain[0].weight[3:9])
    assert not model[0].weight.detach().numpy().flags.writeable
    assert "Parameter containing" in repr(model[0].weight)
    for saved in model, model.state_dict():
        torch.save(saved, file := io.BytesIO())
        file.seek(0)
        loaded = torch.load(file, weights_only=saved is not model)
        found = loaded.state_dict() if saved is model else loaded
        torch.testing.assert_close(dict(found), dict(plain.state_dict()), rtol=0, atol=0)
    for same in model.to("cpu").float(), copy.deepcopy(model), accelerate(model, quantize="int4"):
        assert torch.equal(run(accelerate(same), inputs(), "int4"), before)


def train(model):
    model(inputs()).sum().backward()
    torch.optim.SGD(model.parameters(), 0.1).step()


@pytest.mark.parametrize(
    "change",
    [
        train,
        lambda model: model.half(),
        lambda model: model.load_state_dict(
            network().state_dict() | {"0.bias": model[0].bias}, False
        ),
        lambda model: model[0].weight.data.mul_(2),
        lambda model: model[0].weight.detach()[0].zero_(),
        lambda model: nn.init.zeros_(model[0].weight),
        lambda model: setattr(model[0].weight, "data", torch.zeros(500, WIDTH)),
    ],
)
def test_it_cannot_be_changed(change):
    model = accelerate(network(), quantize="int8")
    before = run(model, inputs(), "int8")
    with pytest.raises(RuntimeError, match="quantised weight cannot be changed or trained"):
        change(model)
    assert torch.equal(run(model, inputs(), "int8"), before)


def test_gradients_pass_through_frozen_weights():
    model = accelerate(network()[:1].requires_grad_(False), quantize="int8")
    x = inputs().requires_grad_()
    model(x).sum().backward()
    run(model, inputs(), "int8", 1)
    torch.testing.assert_close(x.grad[0, 0], model[0].weight.sum(0))


@pytest.mark.parametrize(("bad", "name"), [(torch.nan, "NaN"), (-torch.inf, "Inf")])
@pytest.mark.parametrize("prepare", [accelerate, restore])
def test_an_error_leaves_the_model_as_it_was(bad, name, prepare):
    model = network()
    model[2].weight.data[7, 7] = bad
    kind = type(prepare(model)[0].weight)
    with pytest.raises(ValueError, match=f"2.weight, which holds {name}"):
        accelerate(model, quantize="int8")
    with pytest.raises(ValueError, match="'int8' or 'int4'"):
        accelerate(model, quantize="fp8")
    assert type(model[0].weight) is kind
    assert torch.equal(model[0].weight, network()[0].weight)


def test_it_warns_of_weights_that_a_graph_still_uses():
    model = network()
    y = model(inputs())
    with pytest.warns(UserWarning, match="2 weights were not quantised"):
        accelerate(model, quantize="int8")
    del y
    run(accelerate(model, quantize="int8"), inputs(), "int8")


def test_it_is_rounded_only_once():
    with pytest.raises(ValueError, match="already quantised to 4 bits"):
        accelerate(accelerate(network(), quantize="int4"), quantize="int8")


def test_autocast_and_compile():
    model = accelerate(network(), quantize="int8")
    expected = run(model, inputs(), "int8")
    with torch.autocast("cpu", torch.bfloat16):
        cast = run(model, inputs(), "int8")
    assert cast.dtype is torch.bfloat16
    assert_near(cast, expected)
    compiled = torch.compile(model, backend="aot_eager", fullgraph=True)
    torch.testing.assert_close(run(compiled, inputs(), "int8"), expected)
    with torch.no_grad():
        total = torch.compile(lambda: model[0].weight.sum(), backend="aot_eager")()
    torch.testing.assert_close(total, model[0].weight.sum())


class Custom(nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.matrix = nn.Parameter(torch.randn(WIDTH, WIDTH))
        self.positions = nn.Parameter(torch.randn(WIDTH, WIDTH))

    def forward(self, x):
        return (x + self.positions[:5]) @ self.matrix


def test_other_modules_round_only_what_they_multiply_by():
    model, original = accelerate(Custom(), quantize="int8"), Custom()
    assert_near(run(model, inputs(), "int8", 1), original(inputs()))
    assert torch.equal(model.positions, original.positions)
    rounded = sb.pack(original.matrix.detach(), quantize="int8")
    assert torch.equal(model.matrix, torch.from_numpy(np.asarray(rounded)))


def test_a_fused_encoder_layer():
    layer = nn.TransformerEncoderLayer(WIDTH, 2, WIDTH, batch_first=True).eval()
    expected = layer(inputs()).detach()
    assert_near(run(accelerate(layer, quantize="int8"), inputs(), "int8", 4), expected)


def test_float64_weights_keep_their_values():
    model, x = network(torch.float64), inputs(torch.float64)
    expected = model(x).detach()
    assert_near(run(accelerate(model, quantize="int4"), x, "int4", 0), expected, 1e-12)


@pytest.mark.parametrize(
    ("kind", "tied", "largest", "stored"),
    [
        ("int4", False, 1, "qint8"),
        ("int8", False, 1, "float16"),
        ("int4", True, 1, "float16"),
        ("int8", True, 1e5, "float32"),
    ],
)
@torch.no_grad()
def test_an_output_layer_keeps_more_bits(kind, tied, largest, stored):
    model = nn.Sequential(nn.Embedding(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH))
    model.get_output_embeddings = lambda: model[1]
    if tied:
        model[1].weight = model[0].weight
    model[1].weight[0, 0] = largest
    tokens = torch.arange(5)
    expected = model(tokens)
    with sb.record() as record:
        actual = accelerate(model, quantize=kind)(tokens)
    (product,) = record.products
    assert stored in product.dtype
    assert_near(actual, expected, 0.02 if stored == "qint8" else 1e-3)
    assert_near(restore(model)(tokens), actual, 0.02 if stored == "qint8" else 1e-5)
