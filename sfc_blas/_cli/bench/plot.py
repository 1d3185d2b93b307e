"""Throughput by arithmetic intensity, one chart for each suite and type. Needs matplotlib."""

from collections.abc import Sequence
from itertools import cycle
from statistics import median

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from .harness import Run
from .product_suite import ProductSuite
from .results import peak_gflops


def draw(runs: Sequence[Run], heading: str) -> Figure:
    figure = Figure(figsize=(10, 0.5 + 4.5 * len(runs)), dpi=130, layout="constrained")
    figure.suptitle(heading, fontsize="small")
    # A contender looks the same in every chart.
    names = dict.fromkeys(t.name for run in runs for result in run.results for t in result.timed)
    styles = {name: f"C{i % 10}{m}" for (i, name), m in zip(enumerate(names), cycle("os^vDP<>"))}
    for index, run in enumerate(runs, start=1):
        _draw_chart(figure.add_subplot(len(runs), 1, index), run, styles)
    return figure


def _draw_chart(axes: Axes, run: Run, styles: dict[str, str]) -> None:
    suite = run.suite
    assert isinstance(suite, ProductSuite)
    for name, style in styles.items():
        points = [(r.case, t) for r in run.results for t in r.timed if t.name == name]
        if points:
            is_ours = points[0][1].role == "ours"
            axes.plot(
                [suite.types.intensity(case) for case, _ in points],
                [timing.gflops for _, timing in points],
                style,
                label=name,
                fillstyle="full" if is_ours else "none",
                clip_on=False,
                zorder=3 if is_ours else 2,
            )
    peaks, peak_name = peak_gflops(run.results), f"{suite.types.fma_dtype} FMA peak"
    axes.axhline(median(peaks), color="black", linestyle="--", linewidth=1, label=peak_name)
    axes.axhspan(min(peaks), max(peaks), color="black", alpha=0.06, label="its range in the run")
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.set_ylim(bottom=0)
    axes.set(title=suite.title, xlabel="arithmetic intensity (FLOP per byte)", ylabel="GFLOP/s")
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
