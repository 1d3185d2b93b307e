"""Which of a model's parameters are weights for the engine, and why the others are not."""

import weakref
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from ._product import DTYPES
from ._tensor import Weight

FUSED = nn.MultiheadAttention, nn.TransformerEncoderLayer
TABLES = nn.Embedding, nn.EmbeddingBag
_CONVOLUTIONS = (
    nn.Conv1d, nn.Conv2d, nn.Conv3d, nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d,
)  # fmt: skip
_WITHOUT_PRODUCTS = nn.Bilinear, nn.LayerNorm, nn.RNNBase, nn.RNNCellBase

# Why `accelerate` left a module's parameters as they are, by their names, for `summary`. Nothing
# is stored in the model, since that would be saved with it.
reasons: weakref.WeakKeyDictionary[nn.Module, dict[str, str]] = weakref.WeakKeyDictionary()


@dataclass
class Entry:
    """A parameter, with every place where the model has it."""

    parameter: Tensor
    names: list[str] = field(default_factory=list)
    places: list[tuple[nn.Module, str]] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def is_table(self) -> bool:
        return any(isinstance(module, TABLES) for module, _ in self.places)

    @property
    def reason(self) -> str:
        module, name = self.places[0]
        return reasons.get(module, {}).get(name, "")

    def note(self, reason: str) -> None:
        module, name = self.places[0]
        reasons.setdefault(module, {})[name] = reason

    def is_multiplied_transposed(self) -> bool | None:
        """Tell whether K is its last axis, as for `linear`. None means that we cannot tell."""
        axes = self.parameter.ndim
        for module, _ in self.places:
            if isinstance(module, nn.Linear | nn.MultiheadAttention) and axes == 2:
                return True
            if type(module).__name__ == "Conv1D":  # Transformers' own, as in GPT-2
                return False
            # Transformers' experts set this if they are stored unlike a linear layer's weight.
            if axes == 3 and isinstance(flag := getattr(module, "is_transposed", None), bool):
                return not flag
        return None


def require_module(model: Any, function: str) -> None:
    if not isinstance(model, nn.Module):
        raise TypeError(f"{function} takes a torch.nn.Module, not {type(model).__name__}")


def entries_of(model: nn.Module, *, buffers: bool = False) -> list[Entry]:
    """List the parameters, or else the buffers, with those that are tied as one entry."""
    entries: dict[int, Entry] = {}
    for prefix, module in model.named_modules(remove_duplicate=False):
        members = module.named_buffers if buffers else module.named_parameters
        for name, tensor in members(recurse=False, remove_duplicate=False):
            entry = entries.setdefault(id(tensor), Entry(tensor))
            entry.names.append(f"{prefix}.{name}" if prefix else name)
            entry.places.append((module, name))
    return list(entries.values())


def why_each_is_left(model: nn.Module, entries: list[Entry], min_elements: int) -> dict[str, str]:
    """Return a reason for each name, which is empty for those that the engine should take."""
    narrow: set[int] = set()
    for module in model.modules():
        if isinstance(module, FUSED):
            width = getattr(getattr(module, "self_attn", module), "embed_dim", min_elements)
            if width**2 < min_elements:
                narrow.update(map(id, module.parameters()))
    return {
        entry.name: why_not_a_weight(entry, min_elements)
        or ("in a layer under min_elements" if id(entry.parameter) in narrow else "")
        for entry in entries
    }


def why_not_a_weight(entry: Entry, min_elements: int) -> str:
    """Return an empty string if the engine should multiply by it."""
    parameter = entry.parameter
    if all(map(_why_no_products, modules := [module for module, _ in entry.places])):
        return _why_no_products(modules[0])
    if type(parameter) is not nn.Parameter and not isinstance(parameter, Weight):
        return "another tensor subclass"
    if parameter.is_nested or parameter.layout is not torch.strided or not parameter.is_cpu:
        return "not a dense tensor on the CPU"
    if parameter.ndim not in (2, 3) or parameter.numel() == 0:
        return "not a matrix"
    if parameter.dtype not in DTYPES:
        return "no kernel for its dtype"
    return "under min_elements" if parameter.shape[-2:].numel() < min_elements else ""


def _why_no_products(module: nn.Module) -> str:
    if isinstance(module, TABLES):
        return "an embedding"
    if isinstance(module, _CONVOLUTIONS):
        return "a convolution"
    return f"of {type(module).__name__}" if isinstance(module, _WITHOUT_PRODUCTS) else ""
