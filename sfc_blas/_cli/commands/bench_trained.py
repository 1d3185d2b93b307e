"""The part of `bench llm` that compares trained models with their quantised forms."""

import argparse
from dataclasses import asdict
from itertools import product
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

from ..._base.tables import aligned
from ..arguments import UsageError
from ..bench.contenders import OURS, STOCK
from ..bench.report import duration
from .applications import mebibytes, speedup

if TYPE_CHECKING:
    from ..bench.trained import Comparison, Workload

TRAINED = "trained"
# Each model's name on the hub, and its workloads.
SUITE: dict[str, list["Workload"]] = {
    "sentence-transformers/all-MiniLM-L6-v2": [(1, 8), (16, 24)],
    "google-bert/bert-base-uncased": [(1, 512)],
    "openai-community/gpt2": [(1, 128), (1, None)],
    "google/flan-t5-small": [(1, 128), (1, None)],
    "google/vit-base-patch16-224": [(1, 197)],
}


def compare_all(
    folders: dict[str, Path], arguments: argparse.Namespace, document: dict[str, Any]
) -> None:
    """Print a table for each model, and add the figures to `document`."""
    from ..bench import trained

    try:
        text = arguments.text.read_text() if arguments.text else trained.default_text()
    except (OSError, UnicodeError) as error:
        raise UsageError(f"cannot read the text: {error}") from None
    own: list[Workload] = [*product(arguments.batch, arguments.prompt), (1, None)]
    for name, folder in folders.items():
        workloads = SUITE[name] if arguments.suite else own
        kinds = arguments.quantize or ["int8", "int4"]
        result = trained.compare(name, folder, kinds, workloads, text, arguments.rounds)
        rows = [_cells(result, contender) for contender in result.cosine]
        print(f"\n{name}, with the speed over {STOCK}", aligned(rows), sep="\n", flush=True)
        document["runs"].append(asdict(result))


def _cells(result: "Comparison", name: str) -> dict[str, str]:
    cells = {"": f"{OURS} {name}" if name.startswith("int") else name}
    for title, seconds in result.seconds.items():
        cells[title] = (
            f"{duration(median(seconds[name]))}, {speedup(seconds[name], seconds[STOCK])}"
        )
    cells |= {
        "memory": mebibytes(result.resident_bytes[name]),
        "cosine": f"{result.cosine[name]:.4f}",
    }
    if result.perplexity:
        cells["perplexity"] = f"{result.perplexity[name]:.2f}"
    return cells
