"""Models whose weights are rounded to 8 or 4 bits."""

import copy
import ctypes
import io
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import engine_runs, run_python

import sfc_blas as sb

torch = pytest.importorskip("torch")
from torch import nn  # noqa: E402

from sfc_blas.torch import accelerate, restore  # noqa: E402
from sfc_blas.torch._form import Form  # noqa: E402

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
        lambda model: model[0].weight.data.view(torch.int32).zero_(),
        lambda model: model[0].weight.detach().view(torch.uint8)[3].view(torch.int16).add_(1),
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


@pytest.mark.parametrize("kind", ["int8", "int4"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("rows", [1, 10, 300])
def test_gradients_pass_through_frozen_weights_without_a_copy(kind, dtype, rows, monkeypatch):
    model = accelerate(network(dtype)[:1].requires_grad_(False), quantize=kind)
    weight = model[0].weight.double()
    x = torch.randn(rows, WIDTH).to(dtype).requires_grad_()
    gradient = torch.randn(rows, 500).to(dtype)
    y = model(x)
    with monkeypatch.context() as patch, engine_runs():
        patch.setattr(Form, "unpacked", None)
        y.backward(gradient)
    run(model, inputs(dtype), kind, 1)
    assert_near(x.grad, gradient.double() @ weight, 1e-6 if dtype is torch.float32 else 4e-3)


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
    with pytest.warns(UserWarning, match=r"2 weights were not quantised.* 0.weight, 2.weight"):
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


@pytest.mark.parametrize("name", [None, *sb.kernels("bfloat16")])
def test_autocast_gives_many_rows_of_a_tied_layer_a_bfloat16_kernel(name):
    torch.manual_seed(0)
    table, layer = nn.Embedding(1000, WIDTH + 1), nn.Linear(WIDTH + 1, 1000, bias=False)
    layer.weight = table.weight
    accelerate(nn.Sequential(table, layer), quantize="int8")
    assert layer.weight.inner_tensor.dtype is torch.float16
    x = torch.randn(200, WIDTH + 1)
    expected = x.bfloat16().float() @ layer.weight.detach().clone().T
    with torch.no_grad(), torch.autocast("cpu"):
        with sb.config(kernel=name), engine_runs(kernel=name or sb.kernels("bfloat16")[0]):
            assert_near(layer(x), expected, 4e-3)
        with sb.config(reproducible=True):
            assert torch.equal(layer(x)[:1], layer(x[:1]))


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
    with pytest.warns(UserWarning, match="only 0% .* float64"):
        accelerate(model, quantize="int4")
    assert_near(run(model, x, "int4", 0), expected, 1e-12)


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


def transposed_and_assigned(layer):
    state = {name: value.t().contiguous().t() for name, value in layer.state_dict().items()}
    layer.load_state_dict(state, assign=True)


def chunk_of_a_fused_weight(layer):
    name, weight = next(layer.named_parameters())
    setattr(layer, name, nn.Parameter(torch.cat([weight, weight]).detach().chunk(2)[1]))


def from_a_vector(layer):
    vector = torch.cat([torch.ones(3), nn.utils.parameters_to_vector(layer.parameters())])
    nn.utils.vector_to_parameters(vector.detach()[3:], layer.parameters())


@pytest.mark.parametrize("alter", [transposed_and_assigned, chunk_of_a_fused_weight, from_a_vector])
@pytest.mark.parametrize("make", [lambda: network()[0], Custom], ids=["linear", "custom"])
def test_a_weight_with_any_strides_is_rounded(make, alter):
    alter(model := make())
    expected = run(accelerate(make(), quantize="int8"), inputs(), "int8", 1)
    assert torch.equal(run(accelerate(model, quantize="int8"), inputs(), "int8", 1), expected)


READS = {
    "save": lambda model: torch.save(model.state_dict(), io.BytesIO()),
    "pickle": pickle.dumps,
    "sum": lambda model: model.matrix.sum(),
    "print": lambda model: repr(model.matrix),
    "address": lambda model: model.matrix.data_ptr(),
    "numpy": lambda model: model.matrix.detach().numpy(),
    "cast in vain": lambda model: model.to("cpu").float(),
    "accelerate": accelerate,
    "copy": copy.deepcopy,
}


@pytest.mark.parametrize("read", READS.values(), ids=READS)
def test_reading_a_weight_before_its_first_product_does_not_spare_it(read):
    expected = run(accelerate(Custom(), quantize="int4"), inputs(), "int4", 1)
    model = accelerate(Custom(), quantize="int4")
    result = read(model)
    for each in model, result if isinstance(result, Custom) else model:
        assert torch.equal(run(each, inputs(), "int4", 1), expected)


def test_a_first_product_under_autocast_rounds_it():
    with torch.autocast("cpu", torch.bfloat16):
        run(accelerate(Custom(), quantize="int8"), inputs(), "int8", 1)


def compiled(model):
    torch.compiler.reset()
    del model.positions
    torch.compile(lambda x: x @ model.matrix, backend="aot_eager")(inputs())


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.matrix.mul_(1),
        lambda model: setattr(model.matrix, "data", Custom().matrix.data),
        lambda model: inputs() @ model.matrix[:, :100],
        lambda model: model.matrix @ inputs()[0, 0],
        compiled,
    ],
)
@torch.no_grad()
def test_a_warning_names_a_weight_that_misses_its_rounding(use):
    model = accelerate(Custom(), quantize="int8")
    with pytest.warns(UserWarning, match="matrix will not be quantised"):
        use(model)
    assert_near(run(lambda x: x @ model.matrix, inputs(), "int8", 0), inputs() @ Custom().matrix)
    assert torch.equal(model.matrix, Custom().matrix)


@pytest.mark.parametrize("kind", [None, "int8"])
def test_threads_that_make_the_first_call_together_get_the_same_bits(kind):
    barrier, x = threading.Barrier(4), inputs()

    @torch.no_grad()
    def call(model):
        barrier.wait()
        return model(x)

    with ThreadPoolExecutor(4) as threads, sb.config(reproducible=True):
        for _ in range(10):
            model = accelerate(Custom(), quantize=kind)
            results = list(threads.map(call, [model] * 8))
            assert all(torch.equal(each, results[-1]) for each in results)
            assert model.matrix.form is not None


def test_copying_while_another_thread_changes_the_form():
    model, done = accelerate(Custom()), threading.Event()

    def change():
        while not done.is_set():
            accelerate(model).matrix.data.sum()

    with ThreadPoolExecutor(1) as threads:
        changes = threads.submit(change)
        try:
            copies = [copy.deepcopy(model.matrix) for _ in range(100)]
        finally:
            done.set()
        changes.result()
    assert all(torch.equal(each, Custom().matrix) for each in copies[::10])


def tied():
    model = nn.Sequential(nn.Embedding(WIDTH, WIDTH), *network()[1:2], nn.Linear(WIDTH, WIDTH))
    model[2].weight = model[0].weight
    return accelerate(model, quantize="int8")


def test_ties_survive_saving_and_copying():
    model = tied()
    torch.save(model.state_dict(), file := io.BytesIO())
    for state in torch.load(io.BytesIO(file.getvalue())), copy.deepcopy(model.state_dict()):
        assert state["0.weight"].data_ptr() == state["2.weight"].data_ptr()
        assert torch.equal(state["0.weight"], model[0].weight)
    assert model[0].weight.is_rounded


def test_a_copy_of_the_state_keeps_each_weight_apart():
    model = accelerate(nn.Sequential(*(nn.Linear(256, 256) for _ in range(8))), quantize="int8")
    state = model.state_dict()
    assert all(torch.equal(value, state[name]) for name, value in copy.deepcopy(state).items())


@pytest.mark.parametrize(
    "write",
    [
        lambda weight: torch.from_dlpack(weight.detach()).zero_(),
        lambda weight: weight.data.untyped_storage().fill_(0),
        lambda weight: weight.untyped_storage().fill_(0),
        lambda weight: ctypes.memset(weight.data_ptr() + 5000, 1, 4),
    ],
)
def test_a_write_to_lent_memory_gives_a_warning(write):
    model = accelerate(network(), quantize="int8")
    before = run(model, inputs(), "int8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        write(model[0].weight)
        assert torch.equal(run(model, inputs(), "int8"), before)
    (warning,) = caught
    assert "a write to the memory of 0.weight was lost" in str(warning.message)


def test_views_of_another_dtype_can_be_read():
    weight = accelerate(network(), quantize="int8")[0].weight.detach()
    assert torch.equal(weight[2:].view(torch.int32)[1], weight[3].clone().view(torch.int32))
    assert weight[2:].view(torch.uint8).numpy().tobytes() == weight[2:].numpy().tobytes()


def test_its_memory_can_be_shared():
    model = accelerate(network(), quantize="int8")
    before = run(model, inputs(), "int8")
    assert not model[0].weight.is_shared()
    assert model.share_memory()[0].weight.is_shared()
    assert torch.equal(run(model, inputs(), "int8"), before)


def test_addresses_are_valid_and_leave_no_copy_in_memory():
    run_python("""
        import ctypes, torch
        from sfc_blas._base.memory import resident_bytes, return_freed_memory
        model = torch.nn.Sequential(*(torch.nn.Linear(1024, 1024, bias=False) for _ in range(24)))
        sb.torch.accelerate(model, quantize="int8")[0].weight.data.data_ptr()
        return_freed_memory()
        start = resident_bytes()
        addresses = [weight.data_ptr() for weight in model.parameters()]
        return_freed_memory()
        assert resident_bytes() - start < 0.1 * 24 * 4 * 1024**2
        assert addresses == [weight.data_ptr() for weight in model.parameters()]
        for address, layer in zip(addresses, model):
            assert ctypes.c_float.from_address(address + 4 * 1030).value == layer.weight[1, 6]
    """)
