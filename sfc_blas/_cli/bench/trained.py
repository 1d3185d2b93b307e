"""Trained models with quantised weights: their speed, their memory, and how well they answer."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import exp
from pathlib import Path
from statistics import fmean, median_low
from typing import Any

import torch
import transformers
from torch import Tensor

from sfc_blas.torch import accelerate

from ..._base.tables import aligned
from . import saved_models
from .harness import OURS, STOCK, Contender, Run, Settings, Suite
from .report import mebibytes, times
from .results import Result
from .saved_models import UnfitModelError, Workload
from .stopwatch import Turn, time_calls

DYNAMIC = "quantize_dynamic"
# Quality is measured on the start of the text, in this many pieces of at most this many tokens.
PIECES, PIECE_TOKENS = 4, 512
TURN_SECONDS = 0.15  # A shorter call is repeated for this long, and its median taken.


class Images(Workload):
    def __str__(self) -> str:
        return f"{self.batch} image(s)"


def default_text() -> str:
    """Return the chapters of Python's reference on objects and types, which come with Python."""
    from pydoc_data.topics import topics

    return " ".join((topics["objects"] + topics["types"]).split())


class TrainedSuite(Suite[Workload]):
    """One model in each of its forms. Measures of quality take the place of a check."""

    name = "trained"

    def __init__(
        self,
        settings: Settings,
        name: str,
        folder: Path,
        kinds: Sequence[Any],
        shapes: Sequence[tuple[int, int | None]],
        text: str,
    ) -> None:
        super().__init__(settings)
        self.title, self.facts, self._folder = name, {"model": name}, folder
        self._config = saved_models.read_configuration(folder, ("input_ids", "pixel_values"))
        model = saved_models.skeleton(self._config)
        if not model.can_generate():
            self._config.architectures = None  # An encoder is timed without its head.
        transformers.logging.set_verbosity_error()
        if model.main_input_name == "pixel_values":
            self._tokens = None
            self.cases = list(dict.fromkeys(Images(batch, 1) for batch, prompt in shapes if prompt))
        else:
            self._tokens = _tokens(folder, text)
            self.cases = [Workload(*each) for each in shapes if each[1] or model.can_generate()]
        self._preparations: dict[str, Any] = {STOCK: None, OURS: accelerate}
        if hasattr(getattr(torch.ao, "quantization", None), DYNAMIC):  # It is deprecated.
            self._preparations[DYNAMIC] = _quantize_dynamic
        self._preparations |= {kind: partial(accelerate, quantize=kind) for kind in kinds}

    @contextmanager
    def prepared(self) -> Iterator[None]:
        forms = {name: (torch.float32, each) for name, each in self._preparations.items()}
        with torch.no_grad():
            self._models, memory = saved_models.load_all(self._config, self._folder, forms)
            if "cosine" not in self.facts:
                self.facts |= _quality(self._models, self._tokens) | {"resident_bytes": memory}
            yield
            del self._models

    def contenders(self, workload: Workload) -> Iterator[Contender]:
        batch, length, text = workload.batch, workload.length, self._tokens
        if text is None:
            inputs = saved_models.inputs_for(self._config, batch, 0)
        else:
            inputs = text[torch.arange(batch * length) % len(text)].view(batch, length)
        for name, model in self._models.items():
            turn = partial(_median_turn, partial(workload.run, model, inputs))
            if name in (STOCK, DYNAMIC):
                yield Contender(name, "peer", turn)
            else:  # Only quantised weights have to beat PyTorch's quantised weights.
                yield Contender(name, "ours", turn, rivals=[STOCK] if name == OURS else None)

    def columns(self, result: Result) -> dict[str, str]:
        others = (name for name in result.timings if name not in (STOCK, OURS))
        return {f"{name} to stock": times(result.ratio(name, STOCK)) for name in others}

    def notes(self, run: Run) -> Iterator[str]:
        facts = self.facts
        rows = [
            {"": f"{OURS} {name}" if name.startswith("int") else name}
            | {"memory": mebibytes(size), "cosine": f"{facts['cosine'][name]:.4f}"}
            | ({"perplexity": f"{facts['perplexity'][name]:.2f}"} if facts["perplexity"] else {})
            for name, size in facts["resident_bytes"].items()
        ]
        yield aligned(rows)


def _quantize_dynamic(model: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return getattr(torch.ao.quantization, DYNAMIC)(model, {torch.nn.Linear}, inplace=True)


def _tokens(folder: Path, text: str) -> Tensor:
    try:
        tokenizer = transformers.AutoTokenizer.from_pretrained(folder, local_files_only=True)
        tokens = tokenizer(text, add_special_tokens=False, verbose=False).input_ids
    except (OSError, ValueError, TypeError) as error:
        raise UnfitModelError(f"cannot use the tokenizer in {folder}: {error}") from None
    if len(tokens) < 4:
        raise UnfitModelError(f"the tokenizer in {folder} finds fewer than 4 tokens in the text")
    return torch.tensor(tokens)


def _median_turn(turn: Turn) -> tuple[float, None]:
    samples, spent = [], 0.0
    while spent < TURN_SECONDS:
        whole, (sample, _) = time_calls([turn])
        samples.append(sample)
        spent += whole
    return median_low(samples), None


def _quality(models: dict[str, Any], tokens: Tensor | None) -> dict[str, Any]:
    """The cosine is the mean over tokens, between the last hidden states and stock's."""
    config = models[STOCK].config
    if tokens is None:
        pieces = [saved_models.inputs_for(config, PIECES, 0)]
    else:
        length = min(PIECE_TOKENS, getattr(config, "max_position_embeddings", PIECE_TOKENS))
        count = max(1, min(PIECES, len(tokens) // length))
        pieces = [tokens[None, index * length : (index + 1) * length] for index in range(count)]
    expected, cosine, perplexity = None, {}, {}
    for name, model in models.items():
        states, losses = zip(*(_answers(model, piece) for piece in pieces), strict=True)
        found = torch.cat(states, 1)
        expected = found if expected is None else expected
        cosine[name] = float(torch.cosine_similarity(found, expected, dim=-1).mean())
        if model.can_generate():
            perplexity[name] = exp(fmean(map(float, losses)))
    return {"cosine": cosine, "perplexity": perplexity}


def _answers(model: Any, piece: Tensor) -> tuple[Tensor, Any]:
    """Return the last hidden states, and the loss. An encoder gives its decoder the first half."""
    if model.config.is_encoder_decoder:
        first, second = (half.contiguous() for half in piece.chunk(2, 1))
        target = "labels" if model.can_generate() else "decoder_input_ids"
        output = model(first, **{target: second}, output_hidden_states=True)
        return output.decoder_hidden_states[-1], output.get("loss")
    labels = {"labels": piece} if model.can_generate() else {}
    output = model(piece, **labels, output_hidden_states=True)
    return output.get("last_hidden_state", output.hidden_states[-1]), output.get("loss")
