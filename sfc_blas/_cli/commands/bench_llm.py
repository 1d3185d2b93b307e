"""Time language models' prefill and decoding beside stock PyTorch."""

import argparse
import re
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from ..._base.dtypes import as_dtype
from .. import limits
from ..arguments import UsageError, comma_separated, explained, one_of, whole_number
from ..bench.architectures import ARCHITECTURES, LONG_CASES, TRAINED_MODELS, Architecture
from ..bench.harness import Settings, Suite
from ..outputs import conclude
from ..restart import without_openblas_overrides
from . import applications

Models = dict[str, Architecture | Path]

PACKAGES: tuple[str, ...] = ("torch", "transformers")
# The models that each suite downloads.
SUITES = {"trained": TRAINED_MODELS, "long": [case.model for case in LONG_CASES], "attention": []}
DTYPES = ("bfloat16", "float32", "float16")
# A layer holds three float32 activations of the MLP at once, each 3.5 times the width.
BYTES_PER_TOKEN_AND_WIDTH = 42


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = (
        f"any of {', '.join(ARCHITECTURES)}, or all (llama); or a folder of save_pretrained's;"
        " or owner/name on the Hugging Face hub"
    )
    parser.add_argument("--model", type=explained(_models), nargs="+", action="extend", help=text)
    text = (
        "trained: five models from the hub, compared as by --quantize; long: four on long inputs;"
        " attention: that alone, in seeded shapes"
    )
    parser.add_argument("--suite", choices=list(SUITES), help=text)
    text = "of the attention suite (0)"
    parser.add_argument("--seed", type=whole_number(limits.SEED, least=0), help=text)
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
    default = dict.fromkeys(SUITES[arguments.suite]) if arguments.suite else _models("llama")
    models = {k: v for each in arguments.model or [default] for k, v in each.items()}
    widths = [model.width for model in models.values() if isinstance(model, Architecture)]
    if not widths and (arguments.width or arguments.layers):
        raise UsageError("--width and --layers do not apply to a model in a folder")
    if widths and arguments.quantize:
        raise UsageError("--quantize needs trained models: give --model a folder or owner/name")
    if arguments.quantize and arguments.suite not in (None, "trained"):
        raise UsageError(f"--quantize does not apply to the {arguments.suite} suite")
    if arguments.text and not (arguments.quantize or arguments.suite == "trained"):
        raise UsageError("--text goes with --quantize or --suite trained")
    if arguments.seed is not None and arguments.suite != "attention":
        raise UsageError("--seed goes with --suite attention")
    width = arguments.width or max(widths, default=64)
    _require_feasible(arguments.batch, arguments.prompt, width)
    packages = PACKAGES if models else PACKAGES[:1]
    applications.require(packages, arguments.json)
    if arguments.suite == "long" and applications.is_installed("openvino"):
        packages += ("openvino",)
    import torch

    threads = arguments.threads or torch.get_num_threads()
    dtypes, seed = tuple(arguments.dtype), arguments.seed or 0
    settings = Settings(threads, ("torch",), dtypes=dtypes, rounds=arguments.rounds, seed=seed)
    if arguments.suite == "attention":
        from ..bench.attention_suite import AttentionSuite

        found = applications.time_suites([AttentionSuite(settings)], settings, packages)
    else:
        found = _time_models(models, arguments, settings, packages)
    sizes = {"width": width if widths else None, "threads": threads}
    return conclude(arguments.json, found.document | sizes, found.faults)


def _time_models(
    models: dict[str, Any],
    arguments: argparse.Namespace,
    settings: Settings,
    packages: Sequence[str],
) -> applications.Findings:
    from ..bench.llm import require_positions
    from ..bench.long_suite import LongSuite
    from ..bench.saved_models import UnfitModelError, download

    try:
        present: dict[str, Any] = {name: each or download(name) for name, each in models.items()}
        for model in [] if arguments.suite else present.values():
            require_positions(model, max(arguments.prompt))
        if arguments.suite == "long":
            return applications.time_suites([LongSuite(settings, present)], settings, packages)
        suites = _trained_suites if arguments.suite or arguments.quantize else _model_suites
        return applications.time_suites(suites(present, arguments, settings), settings, packages)
    except UnfitModelError as error:
        raise UsageError(str(error)) from None


def _model_suites(
    models: Models, arguments: argparse.Namespace, settings: Settings
) -> Iterator[Suite[Any]]:
    from ..bench.llm import ModelSuite

    shapes = list(product(arguments.batch, arguments.prompt))
    seconds = arguments.seconds / len(arguments.dtype) / len(models)
    layers, width = arguments.layers, arguments.width
    for (name, model), dtype in product(models.items(), arguments.dtype):
        yield ModelSuite(
            settings, name, model, dtype, shapes, layers=layers, width=width, seconds=seconds
        )


def _trained_suites(
    models: Models, arguments: argparse.Namespace, settings: Settings
) -> Iterator[Suite[Any]]:
    from ..bench.trained import TrainedSuite, default_text

    try:
        text = arguments.text.read_text() if arguments.text else default_text()
    except (OSError, UnicodeError) as error:
        raise UsageError(f"cannot read the text: {error}") from None
    kinds = arguments.quantize or ["int8", "int4"]
    own = [*product(arguments.batch, arguments.prompt), (1, None)]
    for name, folder in models.items():
        assert isinstance(folder, Path)
        shapes = TRAINED_MODELS[name] if arguments.suite else own
        yield TrainedSuite(settings, name, folder, kinds, shapes, text)
