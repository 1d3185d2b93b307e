"""Timing a loaded model: accelerated, stock, and stock in float32."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
from .harness import OURS, STOCK, Contender, Run, Settings, Suite
from .report import mebibytes, times
from .results import Result, Timing
from .saved_models import DECODED_TOKENS, DECODING_CONTEXT, UnfitModelError, Workload
from .stopwatch import time_calls

FLOAT32 = "stock float32"
LEAST_SHARE_ON_ENGINE = 0.95  # of the arithmetic in products with weights


def require_positions(model: Architecture | Path, prompt: int) -> None:
    """Refuse a prompt beyond a table of positions. A rotary embedding has no such end."""
    config = _configuration(model, 1, None)
    most = getattr(config, "max_position_embeddings", prompt)
    if prompt > most and not getattr(config, "rope_parameters", None):
        raise UnfitModelError(
            f"a prompt of {prompt} is past the limit of {most} of {config.model_type}"
        )


class ModelSuite(Suite[Workload]):
    """Decoding, and a prefill of each (batch, prompt length), in about `seconds`."""

    name = "llm"

    def __init__(
        self,
        settings: Settings,
        name: str,
        model: Architecture | Path,
        dtype_name: str,
        shapes: Sequence[tuple[int, int]],
        *,
        layers: int | None,
        width: int | None,
        seconds: float,
    ) -> None:
        super().__init__(settings)
        dtype = getattr(torch, dtype_name)
        self._model, self._types = model, {OURS: dtype, STOCK: dtype}
        if dtype != torch.float32:
            self._types[FLOAT32] = torch.float32
        self._reference = list(self._types)[-1]
        self.cases = [Workload(*shape) for shape in sorted(shapes, key=lambda s: s[0] * s[1])]
        if saved_models.skeleton(_configuration(model, 1, width)).can_generate():
            self.cases.insert(0, Workload(1, None))
        layers, self._stock_rounds = _fit(
            self.cases, self._types, model, layers, width, settings.rounds, seconds
        )
        self._config = _configuration(model, layers, width)
        layers = self._config.get_text_config().num_hidden_layers
        # Each layer rounds its activations about ten times; float32 also sums in another order.
        self.tolerance = max(4 * torch.finfo(dtype).eps, 2e-5) * layers**0.5
        self.facts = {"model": name, "dtype": dtype_name, "layers": layers}
        self.facts["tolerance"] = self.tolerance
        self.title = f"{name}, {layers} layers, {dtype_name}"
        if isinstance(model, Architecture):
            size = f"width {width or model.width}, {layers} of {model.layers} layers"
            self.title = f"{model.origin}; random weights, {size}, {dtype_name}"

    @contextmanager
    def prepared(self) -> Iterator[None]:
        config, types = self._config, self._types
        with torch.no_grad(), TemporaryDirectory(prefix="sfc_blas_") as temporary:
            folder = self._model if isinstance(self._model, Path) else Path(temporary)
            if folder is not self._model:
                saved_models.save_random(config, types[OURS], folder)
            forms = {name: (x, accelerate if name == OURS else None) for name, x in types.items()}
            self._models, self.facts["resident_bytes"] = saved_models.load_all(
                config, folder, forms
            )
            yield
            tokens = saved_models.inputs_for(config, 1, DECODING_CONTEXT)
            self.facts["share_on_engine"] = saved_models.share_on_engine(
                self._models[OURS], self._models[self._reference], tokens
            )
            del self._models

    def contenders(self, workload: Workload) -> Iterator[Contender]:
        tokens = saved_models.inputs_for(self._config, workload.batch, workload.length)
        expected = workload.run(self._models[self._reference], tokens)[1]

        def error(output: torch.Tensor) -> float:
            return float(((output.float() - expected).norm() / expected.norm()).nan_to_num(1e30))

        for name, model in self._models.items():
            turn = partial(workload.run, model, tokens)
            yield Contender(name, "ours" if name == OURS else "peer", turn, error)

    def is_spared(self, result: Result, timing: Timing) -> bool:
        allowed = self._stock_rounds[result.case]
        is_short = timing.name == STOCK and allowed < self.settings.rounds
        return is_short and len(timing.seconds) >= allowed

    def columns(self, result: Result) -> dict[str, str]:
        cells = {"tokens/s": "" if result.case.prompt else f"{1 / result.ours.median:.1f}"}
        if FLOAT32 in result.timings:
            stock = result.timings[STOCK]
            cells |= {f"to {name}": times(result.ratio(OURS, name)) for name in (STOCK, FLOAT32)}
            cells["stock error"] = f"{stock.error:.1e}" if stock.seconds else "-"
        return cells

    def notes(self, run: Run) -> Iterator[str]:
        yield f"error: of the output, relative to stock float32's; at most {self.tolerance:.1e}"
        if min(self._stock_rounds.values()) < self.settings.rounds:
            yield "A larger --seconds gives the stock model more rounds."
        memory, share = self.facts["resident_bytes"], self.facts["share_on_engine"]
        sizes = ", ".join(f"{name} {mebibytes(size)}" for name, size in memory.items())
        yield f"resident memory: {sizes}; {memory[OURS] / max(1, memory[STOCK]):.2f}x stock"
        yield f"on the engine: {share:.1%} of the arithmetic in products with weights"
        has_hardware = any("bf16" in name for name in sb.info()["cpu"]["features"])
        if self.facts["dtype"] == "bfloat16" and not has_hardware:
            yield "This CPU has no bfloat16 hardware, which makes stock bfloat16 an easy baseline."
            yield "The ratio to stock float32 is the harder test."

    def faults(self, results: Sequence[Result]) -> Iterator[str]:
        model, dtype, share = (self.facts[key] for key in ("model", "dtype", "share_on_engine"))
        if isinstance(self._model, Architecture) and share < LEAST_SHARE_ON_ENGINE:
            yield f"only {share:.0%} of {model} in {dtype} ran on sfc_blas"
        yield from (f"{fault}, with {model} in {dtype}" for fault in super().faults(results))


def _configuration(model: Architecture | Path, layers: int, width: int | None) -> Any:
    if isinstance(model, Path):
        return saved_models.read_configuration(model)
    return saved_models.configuration(model, layers, width or model.width)


def _fit(
    rows: Sequence[Workload],
    types: dict[str, torch.dtype],
    model: Architecture | Path,
    layers: int | None,
    width: int | None,
    rounds: int,
    seconds: float,
) -> tuple[int, dict[Workload, int]]:
    """Return as many layers as fit the time and the memory, and the stock model's rounds.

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

    def cost(row: Workload, name: str) -> float:
        """Seconds for one turn with one layer."""
        decoding, prefill = prices[name]
        if row.prompt is None:
            return weights * (decoding * DECODED_TOKENS + prefill * DECODING_CONTEXT)
        return weights * max(decoding, prefill * row.batch * row.prompt)

    if layers is None:
        in_time = int(seconds / rounds / sum(cost(row, name) for row in rows for name in types))
        layers = max(1, min(getattr(model, "layers", 1), in_memory, in_time))

    if FLOAT32 not in types:
        return layers, dict.fromkeys(rows, rounds)

    # Only the narrow stock model, which may be ten times slower, gives up rounds and then rows.
    allowed = dict.fromkeys(rows, 0)
    left = seconds - layers * rounds * sum(cost(row, OURS) + cost(row, FLOAT32) for row in rows)
    shortest = next(row for row in rows if row.prompt)
    for row in [*rows] * rounds:
        # Decoding and the shortest prefill are always timed.
        is_needed = row.prompt is None or (row is shortest and not allowed[row])
        if is_needed or layers * cost(row, STOCK) <= left:
            allowed[row] += 1
            left -= layers * cost(row, STOCK)
    return layers, allowed


@torch.no_grad()
def _probe(width: int, dtype: torch.dtype, ours: bool) -> tuple[float, float]:
    """Seconds for each weight and token, in decoding and in a prefill."""
    layer = torch.nn.Linear(width, width, bias=False, dtype=dtype)
    if ours:
        accelerate(layer)

    def price(tokens: int) -> float:
        call = partial(layer, torch.ones(tokens, width, dtype=dtype))
        return min(time_calls([call])[0] for _ in range(2)) / (tokens * width**2)

    return price(1), price(64)
