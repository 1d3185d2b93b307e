"""Time language models' prefill and decoding beside stock PyTorch."""

import argparse
import re
from collections.abc import Iterator
from dataclasses import asdict
from itertools import product
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

from ..._base.dtypes import as_dtype
from ..._base.tables import aligned
from .. import limits
from ..arguments import UsageError, comma_separated, explained, one_of, whole_number
from ..bench.architectures import ARCHITECTURES, Architecture
from ..bench.contenders import OURS, STOCK
from ..outputs import conclude
from ..progress import progress_bar
from ..restart import without_openblas_overrides
from . import applications, bench_trained
from .applications import mebibytes, speedup

if TYPE_CHECKING:
    from ..bench.llm import Row, Run

Models = dict[str, Architecture | Path]

DTYPES = ("bfloat16", "float32", "float16")
# A layer holds three float32 activations of the MLP at once, each 3.5 times the width.
BYTES_PER_TOKEN_AND_WIDTH = 42
LEAST_SHARE_ON_ENGINE = 0.95


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = (
        f"any of {', '.join(ARCHITECTURES)}, or all (llama); or a folder of save_pretrained's;"
        " or owner/name on the Hugging Face hub"
    )
    parser.add_argument("--model", type=explained(_models), nargs="+", action="extend", help=text)
    text = "five models from the hub, compared as by --quantize"
    parser.add_argument("--suite", choices=[bench_trained.TRAINED], help=text)
    text = "int8, int4 or both: compare trained models with these, in speed and quality"
    parser.add_argument("--quantize", type=comma_separated(one_of(["int8", "int4"])), help=text)
    text = "for --quantize's measures of quality (part of Python's reference)"
    parser.add_argument("--text", type=Path, metavar="FILE", help=text)
    lists = {
        "--dtype": (_dtype, "bf16,f32", "any of bf16, f32 and f16"),
        "--prompt": (whole_number(limits.LLM_PROMPT), "32,128,256", "prompt lengths"),
        "--batch": (whole_number(limits.LLM_BATCH), "1,2", "batch sizes"),
    }
    for option, (parse, default, text) in lists.items():
        parser.add_argument(
            option, type=comma_separated(parse), default=default, help=f"{text} ({default})"
        )
    numbers = {
        "--layers": (None, limits.LLM_LAYERS, "decoder layers (as many as fit memory and time)"),
        "--width": (
            None,
            limits.LLM_WIDTH,
            "a multiple of 64 that scales all widths (the real one)",
        ),
        "--seconds": (100, limits.SECONDS, "the time to aim at, besides building the models (100)"),
        "--threads": (None, limits.RUNNING_THREADS, "for every contender (PyTorch's default)"),
    }
    for option, (number, limit, text) in numbers.items():
        parser.add_argument(option, type=whole_number(limit), default=number, help=text)
    applications.add_common_arguments(parser)


def _models(text: str) -> dict[str, Architecture | Path | None]:
    """A model that has yet to be downloaded is None."""
    names = ARCHITECTURES if text.lower() == "all" else text.lower().replace(",", " ").split()
    if names and all(name in ARCHITECTURES for name in names):
        return {name: ARCHITECTURES[name] for name in names}
    if text and (folder := Path(text).expanduser()).is_dir():
        return {text: folder}
    if re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", text):
        return {text: None}
    raise ValueError(
        f"{text!r} is neither a folder, nor owner/name, nor one of {', '.join(ARCHITECTURES)}"
    )


def _dtype(text: str) -> str:
    if (name := as_dtype(text).name) not in DTYPES:
        raise ValueError(f"{text!r} is not one of {', '.join(DTYPES)}")
    return str(name)


def _require_feasible(batches: list[int], prompts: list[int], width: int) -> None:
    if width % 64:
        raise UsageError(f"--width must be a multiple of 64, got {width}")
    limits.require_at_most(len(batches) * len(prompts), limits.LLM_WORKLOADS, "prefills to time")
    batch, prompt = max(batches), max(prompts)
    activations = batch * prompt * width * BYTES_PER_TOKEN_AND_WIDTH
    limits.require_memory(activations, f"a prefill of {batch} x {prompt}")


@without_openblas_overrides
def run(arguments: argparse.Namespace) -> int:
    if arguments.suite and arguments.model:
        raise UsageError("--suite has its own models, so it does not go with --model")
    default = dict.fromkeys(bench_trained.SUITE) if arguments.suite else _models("llama")
    models = {k: v for each in arguments.model or [default] for k, v in each.items()}
    widths = [model.width for model in models.values() if isinstance(model, Architecture)]
    if not widths and (arguments.width or arguments.layers):
        raise UsageError("--width and --layers do not apply to a model in a folder")
    if widths and arguments.quantize:
        raise UsageError("--quantize needs trained models: give --model a folder or owner/name")
    if arguments.text and not (arguments.quantize or arguments.suite):
        raise UsageError("--text goes with --quantize or --suite")
    width = arguments.width or max(widths, default=64)
    _require_feasible(arguments.batch, arguments.prompt, width)
    document = applications.begin(arguments, ["torch", "transformers"])
    from ..bench.saved_models import UnfitModelError, download

    document["width"] = width if widths else None
    try:
        present = {name: model or download(name) for name, model in models.items()}
        faults = _time_all(present, arguments, document)
    except UnfitModelError as error:
        raise UsageError(str(error)) from None
    return conclude(arguments.json, document, faults)


def _time_all(models: Models, arguments: argparse.Namespace, document: dict[str, Any]) -> list[str]:
    """Print the tables, add the figures to `document`, and return the faults."""
    import torch

    from ..bench import llm

    for model in [] if arguments.suite else models.values():
        llm.require_positions(model, max(arguments.prompt))
    torch.set_num_threads(arguments.threads or torch.get_num_threads())
    document |= {"threads": torch.get_num_threads(), "runs": []}
    print(f"{document['threads']} thread(s); each model is loaded with from_pretrained")
    if arguments.suite or arguments.quantize:
        folders = {name: each for name, each in models.items() if isinstance(each, Path)}
        bench_trained.compare_all(folders, arguments, document)
        return []
    shapes = list(product(arguments.batch, arguments.prompt))
    faults: list[str] = []
    for (name, model), dtype in product(models.items(), arguments.dtype):
        with progress_bar(
            f"{name}, {dtype}", len(shapes) + 1, "workload", disable=None
        ) as progress:
            result = llm.measure(
                name,
                model,
                dtype,
                shapes,
                layers=arguments.layers,
                width=arguments.width,
                rounds=arguments.rounds,
                seconds=arguments.seconds / len(arguments.dtype) / len(models),
                progress=progress.update,
            )
        features = document["sfc_blas"]["cpu"]["features"]
        print(
            "",
            _heading(result, model, arguments.width),
            *_report(result, features),
            sep="\n",
            flush=True,
        )
        document["runs"].append(asdict(result))
        faults += _faults(result, is_made_up=isinstance(model, Architecture))
    return faults


def _heading(result: "Run", model: Architecture | Path, width: int | None) -> str:
    if isinstance(model, Path):
        return f"{result.model}, {result.layers} layers"
    size = f"width {width or model.width}, {result.layers} of {model.layers} layers"
    return f"{model.origin}: random weights, {size}"


def _report(result: "Run", features: list[str]) -> Iterator[str]:
    yield f"{result.dtype}, kernel {' '.join(result.kernels)}"
    yield aligned([_cells(row) for row in result.rows])
    yield f"  error: of the output, relative to stock float32's; at most {result.tolerance:.1e}"
    if any(row.rounds[STOCK] < row.rounds[OURS] for row in result.rows):
        yield "  *: timed in fewer rounds; slow: not run; a larger --seconds allows more"
    memory = result.resident_bytes
    sizes = ", ".join(f"{name} {mebibytes(size)}" for name, size in memory.items())
    yield f"resident memory: {sizes}; {memory[OURS] / max(1, memory[STOCK]):.2f}x stock"
    yield f"on the engine: {result.share_on_engine:.1%} of the arithmetic in products with weights"
    if result.dtype == "bfloat16" and not any("bf16" in name for name in features):
        yield "This CPU has no bfloat16 hardware, which makes stock bfloat16 an easy baseline."
        yield "The ratio to stock float32 is the harder test."


def _cells(row: "Row") -> dict[str, str]:
    cells = {"workload": _title(row)}
    for name, rounds in row.rounds.items():
        if not rounds:
            cells[name] = "slow"
            continue
        seconds = median(row.seconds[name])
        figure = f"{seconds * 1e3:.1f} ms" if row.prompt else f"{1 / seconds:.1f} tokens/s"
        cells[name] = figure + ("*" if rounds < row.rounds[OURS] else "")
    for name in list(row.rounds)[1:]:
        cells[f"to {name}"] = speedup(row.seconds[OURS], row.seconds.get(name, []))
    for name in list(row.rounds)[:-1]:
        cells[f"{name} error"] = f"{row.errors[name]:.1e}" if name in row.errors else "-"
    return cells


def _title(row: "Row") -> str:
    return f"prefill {row.batch} x {row.prompt}" if row.prompt else "decoding"


def _faults(result: "Run", is_made_up: bool) -> Iterator[str]:
    model = f"{result.model} in {result.dtype}"
    if is_made_up and result.share_on_engine < LEAST_SHARE_ON_ENGINE:
        yield f"only {result.share_on_engine:.0%} of {model} ran on sfc_blas"
    for row in result.rows:
        if row.errors[OURS] > result.tolerance:
            yield f"wrong result from sfc_blas for {_title(row)} of {model}"
