"""One generated block of the manual: the commands that it runs, and the text that it collects."""

import json
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import processor

from sfc_blas._cli.bench.harness import OURS

ROOT = Path(__file__).resolve().parents[2]

Row = dict[str, Any]


def times(ratio: float) -> str:
    return f"{ratio:.{0 if ratio >= 10 else 2}f}x"


# The columns that a table of summaries may have, each with its key and its format.
COLUMNS = {
    "Suite": ("name", "`{}`".format),
    "Dtype": ("dtype", str),
    "Kernel": ("contender", "`{}`".format),
    "Contender": ("contender", str),
    "Cases": ("group", str),
    "Geometric mean": ("geometric_mean", times),
    "Ratio (WHM)": ("whm", times),
    "Share under 0.95x": ("share_losing", "{:.1%}".format),
    "Worst": ("worst", times),
    "Worst shape": ("worst_case", str),
    "GFLOP/s": ("gflops", "{:.0f}".format),
    "Of the peak": ("share_of_peak", "{:.0%}".format),
    "To our float32": ("to_float32", times),
}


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

    def name_the_cpu(self) -> None:
        self.paragraphs.append(f"These figures are from {processor.description()}.")

    def table(self, rows: Iterable[Row]) -> None:
        self.paragraphs.append(markdown(list(rows)))

    def summaries(self, lines: Iterable[Row], *titles: str) -> None:
        """Add a table of `summary_lines`, with these of the `COLUMNS`."""
        columns = {title: COLUMNS[title] for title in titles}
        self.table({x: text(line[key]) for x, (key, text) in columns.items()} for line in lines)

    def cases(self, title: str, columns: dict[str, dict[str, float]], label: str = "{}") -> None:
        """Add a table with a row for each case. Each column is a result of `ratios`."""
        self.table(
            {title: label.format(case)} | {x: times(each[case]) for x, each in columns.items()}
            for case in next(iter(columns.values()))
        )

    def headline(self, work: str, speed: float, baseline: str) -> None:
        """Give a row of the README's table, which replaces the one for the same work."""
        row = {"Work": work, "Speed": times(speed), "Over": baseline}
        self.headlines.append(row | {"On": processor.description()})


def summary_lines(suites: Iterable[Any]) -> list[Row]:
    """Return all that is known of each contender's speed over its peers, in each group of cases."""
    lines = []
    for suite in suites:
        for name, others in suite["summary"].items():
            for group, summary in others.get("peer", {}).items():
                line = suite | summary | suite["throughput"].get(name, {})
                if "our-float32" in others:
                    line["to_float32"] = others["our-float32"][group]["whm"]
                lines.append(line | {"contender": name, "group": group})
    return lines


def ratios(suite: Any, name: str = OURS, other: str | None = None) -> dict[str, float]:
    """Return, for each case, one contender's speed over another's or else its fastest rival's."""
    entries = {result["case"]: result["contenders"].get(name) for result in suite["results"]}
    return {case: x["ratios"][other] if other else x["ratio"] for case, x in entries.items() if x}


def markdown(rows: list[Row]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
