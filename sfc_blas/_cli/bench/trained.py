"""Trained models with quantised weights: their speed, their memory, and how well they answer."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import exp
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
import transformers
from torch import Tensor

from sfc_blas.torch import accelerate

from . import saved_models
from .contenders import OURS, STOCK
from .saved_models import DECODED_TOKENS, DECODING_CONTEXT, UnfitModelError
from .stopwatch import take_turns, time_calls

DYNAMIC = "quantize_dynamic"
# Quality is measured on the start of the text, in this many pieces of at most this many tokens.
PIECES, PIECE_TOKENS = 4, 512
TURN_SECONDS = 0.15  # A shorter call is repeated for this long, and its median taken.

Workload = tuple[int, int | None]  # The batch and the prompt's length, which decoding lacks.


@dataclass
class Comparison:
    """All that was measured for one model, by contender."""

    model: str
    seconds: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # first by workload
    cosine: dict[str, float] = field(default_factory=dict)
    perplexity: dict[str, float] = field(default_factory=dict)
    resident_bytes: dict[str, int] = field(default_factory=dict)


def default_text() -> str:
    """Return the chapters of Python's reference on objects and types, which come with Python."""
    from pydoc_data.topics import topics

    return " ".join((topics["objects"] + topics["types"]).split())


def compare(
    name: str,
    folder: Path,
    kinds: Sequence[str],
    workloads: Sequence[Workload],
    text: str,
    rounds: int,
) -> Comparison:
    config = saved_models.read_configuration(folder, inputs=("input_ids", "pixel_values"))
    if not saved_models.skeleton(config).can_generate():
        config.architectures = None  # An encoder is timed without its head.
    transformers.logging.set_verbosity_error()
    preparations: dict[str, Callable[[Any], Any]] = {STOCK: lambda model: model, OURS: accelerate}
    if hasattr(getattr(torch.ao, "quantization", None), DYNAMIC):  # It is deprecated.
        preparations[DYNAMIC] = _quantize_dynamic
    preparations |= {kind: partial(accelerate, quantize=kind) for kind in kinds}  # type: ignore[arg-type]
    result, models = Comparison(name), {}
    with torch.no_grad():
        saved_models.load(config, folder, torch.float32, accelerate)  # This loads the libraries.
        for contender, prepare in preparations.items():
            loaded = saved_models.load(config, folder, torch.float32, prepare)
            models[contender], result.resident_bytes[contender] = loaded
        is_for_images = models[STOCK].main_input_name == "pixel_values"
        tokens = None if is_for_images else _tokens(folder, text)
        _measure_quality(result, models, tokens)
        for batch, prompt in workloads:
            if prompt is not None or models[STOCK].can_generate():
                title, call = _workload(config, tokens, batch, prompt)
                result.seconds[title] = _time(models, call, rounds)
    return result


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


def _workload(
    config: Any, tokens: Tensor | None, batch: int, prompt: int | None
) -> tuple[str, Callable[[Any], tuple[float, Any]]]:
    if tokens is None:
        images = saved_models.inputs_for(config, batch, 0)
        return f"{batch} image(s)", partial(saved_models.prefill, tokens=images)
    length = prompt or DECODING_CONTEXT + DECODED_TOKENS
    rows = tokens[torch.arange(batch * length) % len(tokens)].view(batch, length)
    if prompt is None:
        return "decoding", partial(saved_models.decode, tokens=rows)
    return f"{batch} x {prompt} tokens", partial(saved_models.prefill, tokens=rows)


def _time(
    models: dict[str, Any], call: Callable[[Any], tuple[float, Any]], rounds: int
) -> dict[str, list[float]]:
    seconds: dict[str, list[float]] = {name: [] for name in models}
    for name in take_turns(list(models), rounds):
        samples, spent = [], 0.0
        while spent < TURN_SECONDS:
            whole, (sample, _) = time_calls([partial(call, models[name])])
            samples.append(sample)
            spent += whole
        seconds[name].append(sorted(samples)[(len(samples) - 1) // 2])
    return seconds


def _measure_quality(result: Comparison, models: dict[str, Any], tokens: Tensor | None) -> None:
    """The cosine is the mean over tokens, between the last hidden states and stock's."""
    config = models[STOCK].config
    if tokens is None:
        pieces = [saved_models.inputs_for(config, PIECES, 0)]
    else:
        length = min(PIECE_TOKENS, getattr(config, "max_position_embeddings", PIECE_TOKENS))
        count = max(1, min(PIECES, len(tokens) // length))
        pieces = [tokens[None, index * length : (index + 1) * length] for index in range(count)]
    expected = None
    for name, model in models.items():
        states, losses = zip(*(_answers(model, piece) for piece in pieces), strict=True)
        found = torch.cat(states, 1)
        expected = found if expected is None else expected
        result.cosine[name] = float(torch.cosine_similarity(found, expected, dim=-1).mean())
        if model.can_generate():
            result.perplexity[name] = exp(fmean(map(float, losses)))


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
