"""A schedule, one chart for each K layer, beside its place on the roofline. Needs matplotlib."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

MOST_LAYERS = 8


def draw(schedule: Mapping[str, Any], flops: float, compulsory_bytes: float, title: str) -> Figure:
    tiles = np.array(schedule["tiles"])
    layers = min(schedule["k_layers"], MOST_LAYERS)
    down = 1 if layers <= 2 else 2
    across = ceil(layers / down)
    figure = Figure(figsize=(4.4 * (across / down + 1.1), 4.6), dpi=120, layout="constrained")
    figure.suptitle(title)
    halves = figure.add_gridspec(1, 2, width_ratios=(across / down, 1.1))
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    for layer in range(layers):
        axes = left.add_subplot(down, across, layer + 1)
        _draw_layer(axes, tiles[tiles[:, 2] == layer])
        axes.set_title(f"K layer {layer + 1} of {schedule['k_layers']}", fontsize="medium")
    rows, cols = "NM" if schedule["transposed"] else "MN"
    left.supxlabel(f"tiles along {cols}; a colour is a thread", fontsize="medium")
    left.supylabel(f"tiles along {rows}", fontsize="medium")
    _draw_roofline(right.add_subplot(), schedule, flops, compulsory_bytes)
    return figure


def _draw_layer(axes: Axes, tiles: NDArray[np.int64]) -> None:
    _, thread, _, row, col = tiles.T
    owners = np.zeros((row.max() + 1, col.max() + 1), int)
    owners[row, col] = thread % 20
    aspect = "equal" if max(owners.shape) <= 8 * min(owners.shape) else "auto"
    axes.imshow(colormaps["tab20"](owners), aspect=aspect, interpolation="nearest")  # type: ignore[arg-type]
    axes.plot(col, row, color="black", linewidth=min(1.5, 30 / max(owners.shape)))
    axes.locator_params(integer=True, min_n_ticks=1)


def _draw_roofline(
    axes: Axes, schedule: Mapping[str, Any], flops: float, compulsory_bytes: float
) -> None:
    rates, threads = schedule["rates"], schedule["threads"]
    peak = threads / rates["seconds_per_flop"] / 1e9
    bandwidth = threads / rates["seconds_per_memory_byte"] / 1e9
    intensity, ridge = flops / compulsory_bytes, peak / bandwidth
    span = np.array([min(intensity, ridge) / 8, ridge, max(intensity, ridge) * 4])
    source = "measured" if schedule["calibrated"] else "estimated"
    axes.loglog(span, np.minimum(peak, bandwidth * span), "k", label=f"{source} roofline")
    axes.loglog(intensity, flops / schedule["predicted_seconds"] / 1e9, "o", label="predicted")
    axes.set(xlabel="FLOP per byte of A, B and C", ylabel="GFLOP/s")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.set_ylim(min(peak, bandwidth * intensity) / 20, peak * 2)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right", frameon=False)
