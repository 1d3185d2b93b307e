"""Timing a loaded model: accelerated, stock, and stock in float32."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch

import sfc_blas as sb
from sfc_blas.torch import accelerate

from ..._base.memory import available_bytes
from . import saved_models
from .architectures import Architecture
from .contenders import OURS, STOCK
from .saved_models import DECODED_TOKENS, DECODING_CONTEXT, UnfitModelError
from .stopwatch import take_turns, time_calls

FLOAT32 = "stock float32"


@dataclass
class Row:
    """One workload: a batch of prompts, or decoding if there is no prompt length."""

    batch: int
    prompt: int | None
    rounds: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, list[float]] = field(default_factory=dict)  # for a prefill, or for a token
    errors: dict[str, float] = field(default_factory=dict)  # of the logits, relative to float32's


@dataclass
class Run:
    """All that was measured for one model and dtype."""

    model: str
    dtype: str
    layers: int
    rows: list[Row]
    resident_bytes: dict[str, int]
    kernels: list[str]
    fallbacks: int
    share_on_engine: float  # of the arithmetic in products with weights
    tolerance: float


def require_positions(model: Architecture | Path, prompt: int) -> None:
    """Refuse a prompt beyond a table of positions. A rotary embedding has no such end."""
    config = _configuration(model, 1, None)
    most = getattr(config, "max_position_embeddings", prompt)
    if prompt > most and not getattr(config, "rope_parameters", None):
        raise UnfitModelError(
            f"a prompt of {prompt} is past the limit of {most} of {config.model_type}"
        )


def measure(
    name: str,
    model: Architecture | Path,
    dtype_name: str,
    shapes: Sequence[tuple[int, int]],
    *,
    layers: int | None,
    width: int | None,
    rounds: int,
    seconds: float,
    progress: Callable[[], object],
) -> Run:
    """Time a prefill of each (batch, prompt length), and decoding, in about `seconds`."""
    dtype = getattr(torch, dtype_name)
    types = {OURS: dtype, STOCK: dtype} | ({} if dtype == torch.float32 else {FLOAT32: torch.float})
    reference = list(types)[-1]
    rows = [Row(*shape) for shape in sorted(shapes, key=lambda s: s[0] * s[1])]
    if saved_models.skeleton(_configuration(model, 1, width)).can_generate():
        rows.insert(0, Row(1, None))
    with torch.no_grad(), TemporaryDirectory(prefix="sfc_blas_") as temporary:
        config = _configuration(
            model, _fit(rows, types, model, layers, width, rounds, seconds), width
        )
        folder = model if isinstance(model, Path) else Path(temporary)
        if folder is not model:
            saved_models.save_random(config, dtype, folder)
        saved_models.load(config, folder, dtype, accelerate)  # This loads the libraries.
        models, memory = {}, {}
        for contender, kind in types.items():
            models[contender], memory[contender] = saved_models.load(
                config, folder, kind, accelerate if contender == OURS else None
            )
        before = sb.stats()
        for row in rows:
            _time(row, models, reference)
            progress()
        after = sb.stats()
        tokens = saved_models.inputs_for(config, 1, DECODING_CONTEXT)
        share = saved_models.share_on_engine(models[OURS], models[reference], tokens)
    kernels = [
        kernel for kernel, n in after["kernels"].items() if n != before["kernels"].get(kernel, 0)
    ]
    layers = config.get_text_config().num_hidden_layers
    # Each layer rounds its activations about ten times; float32 also differs in the order of sums.
    tolerance = max(4 * torch.finfo(dtype).eps, 2e-5) * layers**0.5
    fallbacks = after["fallbacks"] - before["fallbacks"]
    return Run(name, dtype_name, layers, rows, memory, kernels, fallbacks, share, tolerance)


def _configuration(model: Architecture | Path, layers: int, width: int | None) -> Any:
    if isinstance(model, Path):
        return saved_models.read_configuration(model)
    return saved_models.configuration(model, layers, width or model.width)


def _fit(
    rows: list[Row],
    types: dict[str, torch.dtype],
    model: Architecture | Path,
    layers: int | None,
    width: int | None,
    rounds: int,
    seconds: float,
) -> int:
    """Return as many layers as fit the time and the memory, and allot the rounds.

    A model of the user's own counts as one layer.
    """
    one, two = (saved_models.skeleton(_configuration(model, n, width)) for n in (1, 2))
    weights: int = two.num_parameters() - one.num_parameters() or one.num_parameters()
    room = 0.7 * available_bytes() / sum(t.itemsize for t in types.values())
    in_memory = max(0, int((room - one.num_parameters()) / weights + 1))
    layers = 1 if isinstance(model, Path) else layers
    if (layers or 1) > in_memory:
        raise MemoryError(f"{layers or 1} layers do not fit in memory; the limit is {in_memory}")
    width = one.get_input_embeddings().embedding_dim
    prices = {name: _probe(width, kind, name == OURS) for name, kind in types.items()}

    def cost(row: Row, name: str) -> float:
        """Seconds for one turn with one layer."""
        decoding, prefill = prices[name]
        if row.prompt is None:
            return weights * (decoding * DECODED_TOKENS + prefill * DECODING_CONTEXT)
        return weights * max(decoding, prefill * row.batch * row.prompt)

    if layers is None:
        in_time = int(seconds / rounds / sum(cost(row, name) for row in rows for name in types))
        layers = max(1, min(getattr(model, "layers", 1), in_memory, in_time))

    # Only the narrow stock model, which may be ten times slower, gives up rounds and then rows.
    slow = [STOCK] if FLOAT32 in types else []
    for row in rows:
        row.rounds = {name: 0 if name in slow else rounds for name in types}
    left = seconds - layers * sum(cost(r, name) * n for r in rows for name, n in r.rounds.items())
    shortest = next(row for row in rows if row.prompt)
    for name in slow:
        for row in rows * rounds:
            # Decoding and the shortest prefill are always timed.
            is_needed = row.prompt is None or (row is shortest and not row.rounds[name])
            if is_needed or layers * cost(row, name) <= left:
                row.rounds[name] += 1
                left -= layers * cost(row, name)
    return layers


def _probe(width: int, dtype: torch.dtype, ours: bool) -> tuple[float, float]:
    """Seconds for each weight and token, in decoding and in a prefill."""
    layer = torch.nn.Linear(width, width, bias=False, dtype=dtype)
    if ours:
        accelerate(layer)

    def price(tokens: int) -> float:
        call = partial(layer, torch.ones(tokens, width, dtype=dtype))
        return min(time_calls([call])[0] for _ in range(2)) / (tokens * width**2)

    return price(1), price(64)


def _time(row: Row, models: dict[str, Any], reference: str) -> None:
    length = row.prompt or DECODING_CONTEXT + DECODED_TOKENS
    tokens = saved_models.inputs_for(models[OURS].config, row.batch, length)
    call = saved_models.prefill if row.prompt else saved_models.decode
    logits: dict[str, torch.Tensor] = {}

    def compare() -> None:
        expected = logits.pop(reference)
        while logits:
            name, actual = logits.popitem()
            error = ((actual.float() - expected).norm() / expected.norm()).nan_to_num(1e30)
            row.errors[name] = max(row.errors.get(name, 0.0), float(error))

    for name in take_turns(list(models), max(row.rounds.values()), compare):
        if len(row.seconds.get(name, ())) < row.rounds[name]:
            seconds, logits[name] = call(models[name], tokens)
            row.seconds.setdefault(name, []).append(seconds)
