"""In a compiled model, a product applies the activation that follows it."""

import shutil
from functools import partial

import pytest
from support import require

torch = pytest.importorskip("torch")
from torch import nn  # noqa: E402
from torch.nn import functional  # noqa: E402

from sfc_blas.torch import accelerate  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.*")


def spelt_out_gelu(y):
    return 0.5 * y * (1 + torch.tanh(0.7978845608028654 * (y + 0.044715 * torch.pow(y, 3.0))))


FUSED = [
    functional.gelu,
    partial(functional.gelu, approximate="tanh"),
    spelt_out_gelu,
    functional.silu,
    lambda y: 2 * (y * y.sigmoid()),
]
NOT_FUSED = [
    lambda y: y * (1.702 * y).sigmoid(),
    lambda y: functional.gelu(y) + y,
    lambda y: functional.silu(y) + 1e-14 * y * y,
    lambda y: functional.gelu(y.clamp(max=100)),
    lambda y: functional.silu(y.T).T * y,
]


class Activated(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.ModuleList(nn.Linear(384, 384) for _ in FUSED + NOT_FUSED)

    def forward(self, x):
        return [f(layer(x)) for f, layer in zip(FUSED + NOT_FUSED, self.layers, strict=True)]


@pytest.mark.skipif(torch.__version__ < "2.9", reason="compiling unpacks the weights")
@pytest.mark.parametrize(("dtype", "quantize"), [(torch.float32, None), (torch.bfloat16, "int8")])
@torch.no_grad()
def test_the_compiler_fuses_activations_after_the_programs_own_pass(dtype, quantize):
    from torch._inductor import config

    require(shutil.which("g++"), "a C++ compiler")
    torch.manual_seed(0)
    torch.compiler.reset()
    model, x = accelerate(Activated().to(dtype), quantize), 4 * torch.randn(9, 384).to(dtype)
    graphs = []
    with config.patch(post_grad_custom_pre_pass=graphs.append):
        compiled = torch.compile(model)
        compiled(x)
    with torch.profiler.profile() as profile:
        results = compiled(x)
    counts = {event.key: event.count for event in profile.key_averages()}
    assert counts["sfc_blas::activated_linear"] == len(FUSED)
    assert counts["sfc_blas::packed_linear"] == len(NOT_FUSED)
    assert len(graphs) == 1
    for actual, expected in zip(results, model(x), strict=True):
        assert (actual - expected).norm() < 2 * torch.finfo(dtype).eps * expected.norm()
