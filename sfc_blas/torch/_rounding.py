"""Which weights of a model are quantised, and to how many bits."""

from collections.abc import Container

import torch
from torch import Tensor, nn

from ._tensor import Weight


def bits_by_weight(model: nn.Module, weights: Container[Tensor], bits: int) -> dict[Tensor, int]:
    """Return the size for each of the weights that is to be rounded, after checking all of them.

    An output layer causes more error than all the others together, so it gets twice the bits. If
    it is tied to an embedding, it always gets 16. docs/quantization.md has the measurements.
    """
    tables = {each.weight for each in model.modules() if isinstance(each, nn.Embedding)}
    outputs = {getattr(_output_layer(each), "weight", None) for each in model.modules()}
    chosen: dict[Tensor, int] = {}
    for name, weight in model.named_parameters():
        if weight not in weights or weight.dtype is torch.float64:
            continue
        wanted = 16 if weight in tables else 2 * bits if weight in outputs else bits
        form = weight.form if isinstance(weight, Weight) else None
        if form is not None and form.bits is not None:
            if form.bits != wanted:
                raise ValueError(f"{name} is already quantised to {form.bits} bits")
            continue
        extremes = torch.stack((weight.detach() if form is None else form.tensor).aminmax())
        if not extremes.isfinite().all():
            found = "NaN" if extremes.isnan().any() else "Inf"
            raise ValueError(f"cannot quantise {name}, which holds {found}")
        if wanted < 16 or (weight.dtype is torch.float32 and extremes.half().isfinite().all()):
            chosen[weight] = wanted
    return chosen


def _output_layer(module: nn.Module) -> nn.Module | None:
    """Transformers' language models say which layer gives their logits."""
    try:
        return module.get_output_embeddings()  # type: ignore[no-any-return,operator]
    except (AttributeError, NotImplementedError):
        return None
