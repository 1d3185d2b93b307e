"""Ordinary PyTorch code that has gone wrong with a packed weight. Each gives stock's result."""

import copy
import io
import pickle
import subprocess
import sys

import pytest
from support import engine_runs, run_python

torch = pytest.importorskip("torch")
from test_torch import IS_OLD, WIDTH, integers, is_packed, packed, stock  # noqa: E402
from torch import nn  # noqa: E402
from torch.overrides import TorchFunctionMode  # noqa: E402

from sfc_blas.torch import accelerate, restore  # noqa: E402

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*torch.jit.*:DeprecationWarning",
    "ignore:.*torch.jit.*:FutureWarning",
    "ignore:.*nested tensors",
)

X = integers(3, WIDTH)
NEW = integers(WIDTH, WIDTH, seed=9)


class Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x, weight):
        ctx.save_for_backward(x)
        return x @ weight.T

    @staticmethod
    def backward(ctx, grad):
        return None, grad.T @ ctx.saved_tensors[0]


class Halved(nn.Module):
    def forward(self, weight):
        return weight / 2

    def right_inverse(self, weight):
        return weight * 2


class Negating(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        return -result if function is nn.functional.linear else result


def custom_function(layer):
    Product.apply(X, layer.weight).sum().backward()
    return layer.weight.grad


@torch.no_grad()
def new_memory(layer):
    layer.weight.set_(NEW.clone())


def through_a_parametrization(layer):
    nn.utils.parametrize.register_parametrization(layer, "weight", Halved())
    layer.weight = NEW.clone()


@torch.no_grad()
def view_with_a_new_shape(layer):
    view = layer.weight[:100]
    view.unsqueeze_(0).mul_(2)
    return view.clone()


def view_that_gets_a_gradient(layer):
    view = layer.requires_grad_(False).weight.T.requires_grad_()
    (X @ view).sum().backward()
    return view.grad


@torch.no_grad()
def parameters_of_it(layer):
    with torch.device("cpu"):
        whole = nn.Parameter(layer.weight)
    part = nn.Parameter(layer.weight[:100])
    part.add_(1)
    return whole.clone(), part.clone()


def saved_trace(layer):
    torch.jit.save(torch.jit.trace(layer, X), file := io.BytesIO())
    return torch.jit.load(io.BytesIO(file.getvalue()))(X + 1)


def vectorized_jacobian(layer):
    def first_outputs(x):
        return layer(x)[:, :2]

    return torch.autograd.functional.jacobian(first_outputs, integers(64, WIDTH), vectorize=True)


@torch.no_grad()
def under_a_function_mode(layer):
    with Negating():
        return layer(X)


def saved_program(layer, strict):
    if torch.__version__ < "2.7" and is_packed(layer):  # which cannot export a subclass
        with pytest.raises(RuntimeError, match=r"torch\.restore"):
            torch.export.export(packed(), (X,), strict=strict)
        restore(layer)
    torch.export.save(torch.export.export(layer, (X,), strict=strict), file := io.BytesIO())
    program = torch.export.load(io.BytesIO(file.getvalue()))
    assert "sfc_blas" not in str(program.graph)
    return program.module()(X + 1)


def hook_and_cast_in_vain(layer):
    layer.weight.register_hook(torch.neg)
    layer.to("cpu")(X).sum().backward()
    return layer.weight.grad


def hook_after_loading(layer):
    loaded = pickle.loads(pickle.dumps(layer))
    loaded = loaded if type(layer.weight) is nn.Parameter else accelerate(loaded)
    return hook_and_cast_in_vain(loaded)


def cast_in_vain_during_a_pass(layer):
    x = X.clone().requires_grad_()
    y, view = layer(x).sum(), layer.weight.T
    layer.to("cpu").float().cpu().type(torch.float32).share_memory()
    y.backward()
    return x.grad, layer.weight.grad, view.detach().clone()


def changed_before_backward(layer):
    y = layer(X.clone().requires_grad_()).sum()
    with torch.no_grad():
        layer.weight.mul_(2)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        y.backward()


def unpacked_in_inference_mode(layer):
    with torch.inference_mode():
        result = layer.weight.sum(0), layer.weight.T.contiguous()
    with torch.no_grad():
        layer.weight[0].add_(1)
    return result


def under_fake_tensors(layer):
    from torch.fx.experimental.proxy_tensor import make_fx

    return make_fx(lambda x: layer(x) + layer.weight.sum())(X)(X + 1)


def as_the_output(layer):
    with torch.no_grad():
        torch.add(NEW, 1, out=layer.weight)


USES = {
    use.__name__: use
    for use in [
        custom_function,
        new_memory,
        through_a_parametrization,
        view_with_a_new_shape,
        view_that_gets_a_gradient,
        parameters_of_it,
        saved_trace,
        vectorized_jacobian,
        under_a_function_mode,
        hook_and_cast_in_vain,
        hook_after_loading,
        cast_in_vain_during_a_pass,
        changed_before_backward,
        unpacked_in_inference_mode,
        under_fake_tensors,
        as_the_output,
    ]
} | {
    "dlpack": lambda layer: torch.from_dlpack(layer.weight.detach()).clone(),
    "export": lambda layer: saved_program(layer, False),
    "strict export": lambda layer: saved_program(layer, True),
    "shared": lambda layer: layer.share_memory().weight.is_shared(),
    "print": lambda layer: "..." in repr(layer.weight),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_use_gives_stocks_result_and_leaves_stocks_weight(use):
    layer, reference = packed(), stock()
    torch.testing.assert_close(use(layer), use(reference), rtol=0, atol=0)
    with torch.no_grad():
        assert torch.equal(layer(X), reference(X))


def test_code_that_takes_the_bare_address_gets_an_error():
    layer = packed().requires_grad_(False)
    with pytest.raises(RuntimeError, match="data pointer"):
        torch.utils.dlpack.to_dlpack(layer.weight)
    capsule = torch.utils.dlpack.to_dlpack(restore(layer).weight)
    assert torch.equal(torch.from_dlpack(capsule), stock().weight)


def test_restoring_keeps_what_hangs_on_a_parameter():
    layer = stock()
    weight = layer.weight
    weight.note, weight.grad = "mine", NEW
    assert is_packed(accelerate(layer))
    assert restore(layer).weight is weight
    assert (type(weight), vars(weight)) == (nn.Parameter, {"note": "mine"})
    assert weight.grad is NEW


def encoder():
    torch.manual_seed(0)
    layer = nn.TransformerEncoderLayer(2 * WIDTH, 2, 2 * WIDTH, batch_first=True)
    return nn.TransformerEncoder(layer, 2).eval()


@torch.no_grad()
def test_an_encoder_takes_nested_tensors_and_a_direct_call():
    reference, x = encoder(), torch.randn(2, 5, 2 * WIDTH)
    model = accelerate(copy.deepcopy(reference))
    padding = torch.arange(5) >= torch.tensor([[3], [5]])
    with engine_runs(calls=12):
        torch.testing.assert_close(*(m.forward(x, None, padding) for m in (model, reference)))
    nested = torch.nested.nested_tensor([x[0, :3], x[1]])
    with engine_runs(calls=6):
        torch.testing.assert_close(*(m.layers[0](nested).unbind() for m in (model, reference)))


@torch.no_grad()
def test_an_encoder_compiles():
    torch.compiler.reset()
    reference, x = encoder().layers[0], torch.randn(2, 5, 2 * WIDTH)
    layer = accelerate(copy.deepcopy(reference))
    compiled = torch.compile(layer, backend="aot_eager")
    compiled(x)
    with engine_runs(calls=5):
        torch.testing.assert_close(compiled(x), reference(x))
    assert is_packed(layer.linear1) or IS_OLD


def test_a_weight_can_change_its_form_while_threads_serve():
    run_python("""
        import threading, torch
        from sfc_blas.torch import accelerate

        layer = torch.nn.Linear(768, 768, bias=False).requires_grad_(False)
        layer.weight.fill_(1)
        accelerate(layer)
        done, results = threading.Event(), set()

        def serve(rows):
            while not done.is_set():
                results.update(layer(torch.ones(rows, 768)).unique().tolist())

        threads = [threading.Thread(target=serve, args=[rows]) for rows in (1, 64)]
        for thread in threads:
            thread.start()
        packings = 0
        for _ in range(40):
            layer.state_dict()["weight"].sum()
            packings += accelerate(layer).weight.form is not None
        assert all(thread.is_alive() for thread in threads)
        done.set()
        for thread in threads:
            thread.join()
        assert results == {768} and packings > 5
    """)


def test_a_pytorch_that_lacks_a_private_name_gets_a_clear_message():
    script = "import torch; del torch._C._storage_Use_Count; import sfc_blas.torch"
    result = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
    assert "ImportError: sfc_blas.torch needs torch._C._storage_Use_Count" in result.stderr
