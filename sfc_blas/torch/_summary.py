"""What became of each of a model's weights."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from .._base.tables import aligned
from ._redirect import is_redirected
from ._survey import Entry, entries_of, require_module, why_not_a_weight
from ._tensor import Weight


@dataclass(frozen=True)
class Row:
    """One parameter, under the first of its names."""

    name: str
    shape: tuple[int, ...]
    form: str  # such as "int8, groups of 64" or "packed float32"
    nbytes: int
    note: str  # why it is not packed or not quantised, and what it is tied to


@dataclass(frozen=True, repr=False)
class Summary:
    """Printing it gives a table, in which biases and other vectors share one line."""

    weights: list[Row]
    attention: list[str]  # the modules whose attention runs on the engine

    @property
    def nbytes(self) -> int:
        """The size of all parameters, with those that are tied counted once."""
        return sum(row.nbytes for row in self.weights)

    def __repr__(self) -> str:
        rows = [row for row in self.weights if len(row.shape) > 1]
        if vectors := [row.nbytes for row in self.weights if len(row.shape) < 2]:
            rows.append(Row(f"{len(vectors)} vector(s)", (), "", sum(vectors), ""))
        cells = [
            {"weight": row.name, "shape": "x".join(map(str, row.shape)), "form": row.form}
            | {"bytes": f"{row.nbytes:,}", "note": row.note}
            for row in [*rows, Row("total", (), "", self.nbytes, "")]
        ]
        attention = f"Attention runs on the engine in {len(self.attention)} module(s)."
        return f"{aligned(cells, 'note')}\n{attention}"


def summary(model: nn.Module, /) -> Summary:
    """Tell what became of each weight, and how many bytes it takes. Nothing is unpacked.

    Parameters
    ----------
    model : torch.nn.Module

    Returns
    -------
    Summary
        Print it for a table. It has the total `nbytes`, the names of the modules with our
        `attention`, and `weights`, each with a `name`, `shape`, `form`, `nbytes` and `note`.

    Examples
    --------
    >>> model = accelerate(torch.nn.Linear(512, 512), quantize="int8")
    >>> summary(model).weights[0].form
    'int8, groups of 64'
    """
    require_module(model, "summary")
    attention = [name for name, module in model.named_modules() if is_redirected(module)]
    return Summary([_row(entry) for entry in entries_of(model)], attention)


def _row(entry: Entry) -> Row:
    weight = entry.parameter
    if nn.parameter.is_lazy(weight):
        return Row(entry.name, (), "", 0, "not initialised")
    form, stored, note = _name_of(weight.dtype), weight, entry.reason
    if not isinstance(weight, Weight):
        note = note or why_not_a_weight(entry, 0) or "not accelerated"
    elif (packed := weight.form) is not None:
        stored, rounding = packed.tensor, packed.rounding
        form = f"packed {_name_of(stored.dtype)}"
        if rounding is not None and rounding.group:
            form = f"int{rounding.bits}, groups of {rounding.group}"
    elif weight.is_waiting:
        note = "to be quantised at its first product"
    else:
        form, note = f"plain {form}", note or "a use of its values has unpacked it"
    ties = [f"tied to {', '.join(entry.names[1:])}"] if len(entry.names) > 1 else []
    return Row(
        entry.name, tuple(weight.shape), form, _size(stored), "; ".join(filter(None, [note, *ties]))
    )


def _size(tensor: Tensor) -> int:
    return tensor.numel() * tensor.element_size()


def _name_of(dtype: torch.dtype) -> str:
    return str(dtype).removeprefix("torch.")
