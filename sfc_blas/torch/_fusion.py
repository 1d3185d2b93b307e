"""A pass for PyTorch's compiler, which lets a product apply the activation that follows it.

By then an activation has been taken apart into arithmetic, differently in each version, and models
also spell theirs out. So we recognise one by its values, over the whole range of float32. We look
only at analytic functions of the result, since a clamp or a step could hide between two values.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.fx import Graph, Node, map_arg
from torch.nn import functional

from .._core import __version__
from . import _private
from ._product import ACTIVATIONS, activated_linear, packed_linear

aten: Any = torch.ops.aten
_CONVERT: Any = torch.ops.prims.convert_element_type.default
_VIEWS = {aten.view.default, aten.reshape.default}
_ANALYTIC = {
    aten.add, aten.div, aten.erf, aten.exp, aten.gelu, aten.mul, aten.neg, aten.pow,
    aten.reciprocal, aten.sigmoid, aten.silu, aten.sub, aten.tanh,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "gelu": functional.gelu,
    "silu": functional.silu,
    "gelu_by_tanh": partial(functional.gelu, approximate="tanh"),
}


def fuse_activations(graph: Graph) -> None:
    for product in graph.find_nodes(op="call_function", target=packed_linear):
        source = product
        while len(source.users) == 1 and (user := next(iter(source.users))).target in _VIEWS:
            source = user
        with _private.unobserved(inference=False):
            found = _activation_of(source)
        if found is None:
            continue
        name, steps = found
        arguments = *product.args, ACTIVATIONS.index(name)
        last, dtype = steps[-1], steps[-1].meta["val"].dtype
        if dtype is source.meta["val"].dtype:
            last.replace_all_uses_with(source)
        else:
            _stand_in(last, _CONVERT, (source, dtype))
        _stand_in(product, activated_linear, arguments)
        for node in *reversed(steps), product:
            graph.erase_node(node)


def _stand_in(node: Node, operator: Any, arguments: tuple[Any, ...]) -> None:
    with node.graph.inserting_before(node):
        other = node.graph.call_function(operator, arguments)
    other.meta["val"] = node.meta["val"]
    node.replace_all_uses_with(other)


def _activation_of(source: Node) -> tuple[str, list[Node]] | None:
    """Return an activation and the nodes that compute it, if nothing else needs their values."""
    near = torch.linspace(-30, 30, 601, dtype=torch.float64, device="cpu")
    far = torch.logspace(1.5, 38.5, 75, dtype=torch.float64, device="cpu")
    probe = torch.cat([-far, near, far])
    values, steps, found = {source: probe}, [], None
    while ready := [
        user
        for node in values
        for user in node.users
        if user not in values and _is_analytic(user, values, source)
    ]:
        step = min(ready)  # the first in the graph
        call: Any = step.target
        arguments: Any = map_arg((step.args, step.kwargs), values.__getitem__)
        args, kwargs = arguments
        values[step] = args[0] if call is _CONVERT else call(*args, **kwargs)
        steps.append(step)
        if all(user in values for node in values if node is not step for user in node.users):
            for name, function in _FUNCTIONS.items():
                if torch.allclose(values[step], function(probe), rtol=1e-8, atol=1e-9):
                    found = name, list(steps)
    return found


def _is_analytic(node: Node, known: dict[Node, Tensor], source: Node) -> bool:
    if node.op != "call_function" or not all(each in known for each in node.all_input_nodes):
        return False
    if node.target is _CONVERT:  # Leaving out these roundings only makes it more accurate.
        return node.args[1] in (torch.float32, source.meta["val"].dtype)
    is_rounded = node.kwargs.get("rounding_mode") is not None
    return getattr(node.target, "overloadpacket", None) in _ANALYTIC and not is_rounded


def join_compiler() -> None:
    """Add the pass to Inductor's configuration, after any that the program has set there."""
    interface = _private.inductor_interface()
    if interface is None:
        return
    config, pass_type = interface
    earlier = config.post_grad_custom_pre_pass
    if type(earlier).__module__ == __name__ or not (earlier is None or callable(earlier)):
        return

    class Pass(pass_type):  # type: ignore[misc,valid-type]
        def __call__(self, graph: Graph) -> None:
            if earlier is not None:
                earlier(graph)
            fuse_activations(graph)

        def uuid(self) -> Any:
            """Return the key for the compiler's cache, or None if the other pass has none."""
            other = "" if earlier is None else getattr(earlier, "uuid", lambda: None)()
            return None if other is None else ("sfc_blas", __version__, other)

    config.post_grad_custom_pre_pass = Pass()
