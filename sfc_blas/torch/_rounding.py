"""Which weights of a model are quantised, and how."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

import torch
from torch import nn

from .._products.quantized import bits_of, packed_shape
from ._form import Rounding, quantized_shape
from ._survey import Entry, entries_of
from ._tensor import Weight

Pattern: TypeAlias = str | re.Pattern[str]

_SKIPPED = "named in skip"
_LITTLE = 0.25  # of a model's weights, apart from its embeddings


def choose_roundings(
    model: nn.Module, weights: list[Entry], quantize: Any, group: Any, skip: Any
) -> dict[str, Rounding | str]:
    """Return how each weight is to be rounded, or else why not, after checking all of them.

    An output layer causes more error than all the others together, so it gets twice the bits. If
    it is tied to an embedding, it always gets 16. docs/quantization.md has the measurements.
    """
    skipped = _parameters_named(model, skip)
    if quantize is None:
        if group is not None:
            raise ValueError("group needs quantize")
        return {}
    bits = bits_of(quantize)
    packed_shape((1, 1), bits, group)  # which checks the group, even if no weight needs one
    outputs = {id(getattr(_output_layer(each), "weight", None)) for each in model.modules()}
    chosen: dict[str, Rounding | str] = {}
    for entry in weights:
        wanted = 16 if entry.is_table else 2 * bits if id(entry.parameter) in outputs else bits
        is_skipped = not skipped.isdisjoint(entry.names)
        chosen[entry.name] = _checked(entry, None if is_skipped else Rounding(wanted, group))
    return chosen


def _checked(entry: Entry, wanted: Rounding | None) -> Rounding | str:
    weight = entry.parameter
    form = weight.form if isinstance(weight, Weight) else None
    if form is not None and (present := form.rounding) is not None:
        if wanted is None or present.bits != wanted.bits:
            raise ValueError(f"{entry.name} is already quantised to {present.bits} bits")
        if (
            wanted.group
            and present.group
            and (quantized_shape(form.shape, form.transposed, wanted) != form.tensor.shape)
        ):
            raise ValueError(f"{entry.name} is already quantised in groups of {present.group}")
        return ""
    if wanted is None:
        return _SKIPPED
    if weight.dtype is torch.float64:
        return "float64 keeps its values"
    extremes = torch.stack((weight.detach() if form is None else form.tensor).aminmax())
    if not extremes.isfinite().all():
        found = "NaN" if extremes.isnan().any() else "Inf"
        raise ValueError(f"cannot quantise {entry.name}, which holds {found}")
    if wanted.bits == 16:
        fits = weight.dtype is torch.float32 and extremes.half().isfinite().all()
        return Rounding(16) if fits else "an output layer keeps at least 16 bits"
    transposed = entry.is_multiplied_transposed()
    for direction in (True, False) if transposed is None else (transposed,):
        quantized_shape(weight.shape, direction, wanted)  # which checks the group against K
    return wanted


def _output_layer(module: nn.Module) -> nn.Module | None:
    """Transformers' language models say which layer gives their logits."""
    try:
        return module.get_output_embeddings()  # type: ignore[no-any-return,operator]
    except (AttributeError, NotImplementedError):
        return None


def _parameters_named(model: nn.Module, skip: Any) -> set[str]:
    """Return the names of the parameters that the patterns match, or whose modules they match."""
    patterns = [skip] if isinstance(skip, str | re.Pattern) else skip or ()
    if not isinstance(patterns, Iterable):
        raise TypeError(f"skip takes names or patterns, not {type(skip).__name__}")
    parameters = [name for entry in entries_of(model) for name in entry.names]
    names = [name for name, _ in model.named_modules(remove_duplicate=False) if name] + parameters
    prefixes: list[str] = []
    for pattern in patterns:
        if isinstance(pattern, re.Pattern):
            matches = [name for name in names if pattern.search(name)]
        elif isinstance(pattern, str):
            whole = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
            matches = whole or [name for name in names if fnmatchcase(name, f"*.{pattern}")]
        else:
            raise TypeError(f"skip takes names or patterns, not {type(pattern).__name__}")
        if not matches:
            raise ValueError(f"skip has {pattern!r}, which matches no module or parameter")
        prefixes += [f"{name}." for name in matches]
    return {name for name in parameters if f"{name}.".startswith(tuple(prefixes))}


def warn_of_unrounded(entries: list[Entry], roundings: dict[str, Rounding | str]) -> None:
    held = [
        entry.name
        for entry in entries
        if isinstance(roundings.get(entry.name), Rounding)
        and not isinstance(entry.parameter, Weight)
    ]
    if held:
        warnings.warn(
            f"{len(held)} weights were not quantised, because a hook, a view or an autograd graph"
            " refers to them; delete outputs that were computed outside torch.no_grad(), and try"
            f" again. They are {', '.join(held)}",
            stacklevel=3,
        )
    else:
        _warn_if_little_is_rounded(entries)


def _warn_if_little_is_rounded(entries: list[Entry]) -> None:
    """Count elements, leaving out what nobody would expect to be rounded."""
    left: Counter[str] = Counter()
    rounded = 0
    for entry in entries:
        weight = entry.parameter
        if isinstance(weight, Weight) and (weight.is_rounded or weight.is_waiting):
            rounded += weight.numel()
        elif not (entry.is_table or entry.reason == _SKIPPED or nn.parameter.is_lazy(weight)):
            left[entry.reason] += weight.numel() if weight.ndim > 1 else 0
    total = rounded + left.total()
    if rounded < _LITTLE * total:
        reason = left.most_common(1)[0][0]
        warnings.warn(
            f"only {rounded / total:.0%} of this model's weights could be quantised, so it gains"
            f" little. The usual reason is: {reason}. sfc_blas.torch.summary(model) lists them all",
            stacklevel=4,
        )
