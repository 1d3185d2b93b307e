"""PyTorch's own lists of operators and modules, with packed weights in place of plain tensors.

A seeded sample runs by default, and all of them with SFC_BLAS_TEST_ALL_OPERATORS=1.
"""

import copy
import os
import random
import warnings
from itertools import islice

import pytest
from hypothesis import settings

torch = pytest.importorskip("torch")
pytest.importorskip("expecttest")
from torch import nn  # noqa: E402
from torch.utils._pytree import tree_leaves, tree_map  # noqa: E402

import sfc_blas as sb  # noqa: E402
from sfc_blas.torch._form import pack  # noqa: E402
from sfc_blas.torch._packing import Packing  # noqa: E402
from sfc_blas.torch._shortcuts import PackedWeight  # noqa: E402

profile = settings.default
with warnings.catch_warnings(), torch.random.fork_rng():
    warnings.simplefilter("ignore")
    from torch.testing._internal.common_methods_invocations import op_db
    from torch.testing._internal.common_modules import module_db
# That import has loaded PyTorch's own settings for Hypothesis.
settings.register_profile("ours", profile)
settings.load_profile("ours")

pytestmark = pytest.mark.filterwarnings("ignore")

# Their results are memory that was never written.
UNINITIALISED = ("empty", "new_empty", "resize_")
# These are always among the sample, and must run on the engine.
PRODUCTS = {"addmm", "bmm", "matmul", "mm", "nn.functional.linear", "nn.Linear"}
SAMPLES_OF_EACH = 8


def chosen(entries, count):
    entries = [each for each in entries if not each.name.startswith(UNINITIALISED)]
    if not os.environ.get("SFC_BLAS_TEST_ALL_OPERATORS"):
        sample = random.Random(0).sample(entries, count)
        entries = [each for each in entries if each in sample or each.name in PRODUCTS]
    return [pytest.param(each, id=each.formatted_name) for each in entries]


def is_like_a_weight(x):
    return (
        isinstance(x, torch.Tensor)
        and (x.layout, x.dtype) == (torch.strided, torch.float32)
        and x.ndim in (2, 3)
        and x.numel() > 0
    )


def plain_parameter(x):
    return nn.Parameter(x.detach().clone(memory_format=torch.contiguous_format), x.requires_grad)


def packed_parameter(x, transposed=True):
    """Pack it whatever its size, since the samples are far smaller than `accelerate` takes."""
    plain = plain_parameter(x).detach()
    weight = PackedWeight.of_packing(Packing(pack(plain, transposed), may_turn=True), plain)
    return nn.Parameter(weight, x.requires_grad)


def outcome(function, weights):
    """Return the results, the gradients, and the results once the weights have been changed."""

    def values(tree):
        leaves = tree_leaves(tree)
        return [x.detach().clone() if isinstance(x, torch.Tensor) else x for x in leaves]

    torch.manual_seed(0)
    results = tree_leaves(function())
    before = values(results)
    losses = [x for x in results if getattr(x, "requires_grad", False)]
    losses = [x.to_dense().abs().sum() for x in losses]
    if losses:
        sum(losses).backward()
    with torch.no_grad():
        for weight in weights:
            weight.add_(1)
    return before, values([weight.grad for weight in weights]), values(results), values(weights)


def compare(run):
    """Tell whether there was anything to compare: `run` takes what makes a weight."""
    try:
        expected = run(plain_parameter)
    except Exception:  # The sample depends on its own strides, or has no gradient.
        return False
    torch.testing.assert_close(run(packed_parameter), expected, equal_nan=True)
    return True


def run_operator(function, sample, position, make_weight):
    def own_copy(x):
        return x.detach().clone() if isinstance(x, torch.Tensor) else x

    operands = [sample.input, *sample.args]
    weight = make_weight(operands[position])
    operands, options = tree_map(own_copy, (operands, sample.kwargs))
    operands[position] = weight
    return outcome(lambda: function(*operands, **options), [weight])


def samples_of(operator, grad):
    samples = iter(operator.sample_inputs("cpu", torch.float32, requires_grad=grad))
    if operator.name == "addmm":  # None of its own is a linear layer's, which the engine takes.
        first = next(samples)
        bias = torch.randn(first.args[1].shape[1:], requires_grad=grad)
        yield from (type(first)(bias, args=first.args), first)
    yield from samples


@pytest.mark.parametrize("operator", chosen(op_db, 60))
def test_an_operator(operator, record_property):
    if torch.float32 not in operator.supported_dtypes("cpu"):
        pytest.skip("it takes no float32")
    count, calls = 0, sb.stats()["calls"]
    for function, grad in [(operator, True), (operator, False), (operator.inplace_variant, False)]:
        if function is None or (grad and not operator.supports_autograd):
            continue
        torch.manual_seed(0)
        cases = (
            (sample, position)
            for sample in samples_of(operator, grad)
            for position, operand in enumerate([sample.input, *sample.args])
            if is_like_a_weight(operand)
        )
        for case in islice(cases, SAMPLES_OF_EACH):
            count += compare(lambda make, f=function, case=case: run_operator(f, *case, make))
    record_property("comparisons", count)
    if not count:
        pytest.skip("none of its samples has a matrix")
    assert sb.stats()["calls"] > calls or operator.name not in PRODUCTS


def run_module(original, given, training, make_weight):
    module = copy.deepcopy(original).train(training)
    for part in module.modules():
        for name, parameter in list(part.named_parameters(recurse=False)):
            if is_like_a_weight(parameter):
                setattr(part, name, make_weight(parameter))
    with torch.set_grad_enabled(training):
        return outcome(lambda: module(*given.args, **given.kwargs), list(module.parameters()))


@pytest.mark.parametrize("entry", chosen(module_db, 30))
def test_a_module(entry, record_property):
    count, calls = 0, sb.stats()["calls"]
    for training in False, True:
        torch.manual_seed(0)
        samples = entry.module_inputs_func(
            entry, device="cpu", dtype=torch.float32, requires_grad=False, training=training
        )
        for sample in islice(samples, SAMPLES_OF_EACH):
            made = sample.constructor_input
            module = entry.module_cls(*made.args, **made.kwargs)
            if not entry.is_lazy and any(map(is_like_a_weight, module.parameters())):
                case = module, sample.forward_input, training
                count += compare(lambda make, case=case: run_module(*case, make))
    record_property("comparisons", count)
    if not count:
        pytest.skip("it has no weight")
    assert sb.stats()["calls"] > calls or entry.name not in PRODUCTS
