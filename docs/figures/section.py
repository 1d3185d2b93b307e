"""One generated block of the manual: the commands that it runs, and the text that it collects."""

import json
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import processor

ROOT = Path(__file__).resolve().parents[2]

Row = dict[str, Any]


class Section:
    def __init__(self, name: str) -> None:
        self.name = name
        self.paragraphs: list[str] = []
        self.headlines: list[Row] = []
        self._runs = 0

    def run(self, *command: str) -> Any:
        """Return the JSON that a Python command writes to the file named after it."""
        self._runs += 1
        file = ROOT / "build" / "figures" / f"{self.name}-{self._runs}.json"
        file.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run([sys.executable, *command, str(file)], cwd=ROOT / "docs", check=True)
        return json.loads(file.read_text())

    def document(self, arguments: str) -> Any:
        """Quote a benchmark's command, and return its JSON."""
        self.paragraphs.append(f"`sfc-blas bench {arguments}`")
        return self.run("-m", "sfc_blas", "bench", *arguments.split(), "--json")

    def bench(self, arguments: str) -> list[Any]:
        return self.document(arguments)["suites"]

    def table(self, rows: Iterable[Row]) -> None:
        self.paragraphs.append(markdown(list(rows)))

    def headline(self, work: str, speed: float, baseline: str) -> None:
        """Give a row of the README's table, which replaces the one for the same work."""
        row = {"Work": work, "Speed": times(speed), "Over": baseline}
        self.headlines.append(row | {"On": processor.description()})


def markdown(rows: list[Row]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def times(ratio: float) -> str:
    return f"{ratio:.{0 if ratio >= 10 else 2}f}x"
