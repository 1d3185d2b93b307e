"""A simulation of the bytes that a schedule moves through each core's L2 cache.

The cache is ideal: fully associative, least recently used, and holding whole panels and tiles.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count, product
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._base.config import engine_options
from ..._base.dtypes import DType


class Tile(NamedTuple):
    """One tile of one layer, and the thread that takes it in every K block."""

    segment: int
    thread: int
    layer: int
    row: int
    col: int


class Cache:
    """Counts the bytes that are fetched, and those that are written and so have to go out."""

    def __init__(self, capacity: int) -> None:
        self.moved = 0
        self._free = capacity
        self._sizes: OrderedDict[object, int] = OrderedDict()

    def read(self, key: object, size: int) -> None:
        if self._enter(key, size):
            self.moved += size

    def write(self, key: object, size: int, *, fresh: bool) -> None:
        """Overwrite what is `fresh`, and otherwise update it."""
        if self._enter(key, size):
            self.moved += size if fresh else 2 * size

    def _enter(self, key: object, size: int) -> bool:
        if key in self._sizes:
            self._sizes.move_to_end(key)
            return False
        self._sizes[key] = size
        self._free -= size
        while self._free < 0:
            self._free += self._sizes.popitem(last=False)[1]
        return True


@dataclass(frozen=True)
class Problem:
    """A real product on a machine whose cores each have `l2` bytes of cache."""

    m: int
    n: int
    k: int
    dtype: DType
    threads: int
    l2: int

    def schedule(self, **options: Any) -> dict[str, Any]:
        """Return the engine's own plan, with the driver's list of tiles."""
        with engine_options(threads=self.threads, **options):
            return _core.schedule(self.m, self.n, self.k, self.dtype, self.l2)


def simulate(problem: Problem, plan: Mapping[str, Any], tiles: Iterable[tuple[int, ...]]) -> int:
    """Return the bytes that all cores move, with packing and the layers' reduction."""
    height, width = plan["tile"]
    layers, k_blocks = plan["k_layers"], plan["k_block_factor"]
    depth = problem.k // (layers * k_blocks)
    sums_bytes = height * width * plan["sum_size"]
    caches = [Cache(problem.l2) for _ in range(problem.threads)]
    packed = set()
    reads = 0
    for tile, k_block in _in_lockstep(map(Tile._make, tiles), k_blocks):
        cache = caches[tile.thread]
        for side, block, lines in (0, tile.row, height), (1, tile.col, width):
            key = "AB"[side], block, tile.segment, tile.layer, k_block
            size = lines * depth * plan["packed_size"]
            if key in packed or plan["packing"][side] != "shared":
                cache.read(key, size)
            else:
                packed.add(key)
                reads += lines * depth * problem.dtype.itemsize
                cache.write(key, size, fresh=True)
        cache.write(tile, sums_bytes, fresh=k_block == 0)
    elements = problem.m * problem.n
    reduction = elements * (layers * plan["sum_size"] + problem.dtype.itemsize) if layers > 1 else 0
    return sum(cache.moved for cache in caches) + reads + reduction


def _in_lockstep(tiles: Iterable[Tile], k_blocks: int) -> Iterator[tuple[Tile, int]]:
    """Order the work as if all threads ran equally fast."""
    steps: defaultdict[tuple[int, int], Iterator[int]] = defaultdict(count)
    segments = defaultdict(list)
    for tile in sorted(tiles, key=lambda tile: next(steps[tile.segment, tile.thread])):
        segments[tile.segment].append(tile)
    for segment in segments.values():
        for k_block, tile in product(range(k_blocks), segment):
            yield tile, k_block


def rectangles(rows: int, cols: int, down: int, across: int) -> Iterator[Tile]:
    """Give each thread a rectangle of the grid, which it walks in row order."""
    patches = product(np.array_split(range(rows), down), np.array_split(range(cols), across))
    for thread, (some_rows, some_cols) in enumerate(patches):
        for row, col in product(some_rows.tolist(), some_cols.tolist()):
            yield Tile(0, thread, 0, row, col)


def lower_bound(problem: Problem) -> float:
    """Return the bytes below which no schedule goes, to leading order.

    A core that does v multiply-adds touches at least 3 v^(2/3) elements, as in 2.5D algorithms
    with all the layers that they want; and with room for z elements it moves 2 v / sqrt(z).
    """
    size = problem.dtype.itemsize
    volume = problem.m * problem.n * problem.k / problem.threads
    elements = max(3 * volume ** (2 / 3), 2 * volume / sqrt(problem.l2 / size))
    return float(problem.threads * elements * size)


def compare(problem: Problem) -> dict[str, float]:
    """Return the bytes moved by the engine, by two plain splits of C, and at the least.

    The planner saves time, not bytes: "best layers" is the engine with the layers that move least.
    """
    ours = [problem.schedule(), *(problem.schedule(k_layers=layers) for layers in (1, 2, 4))]
    moved = [simulate(problem, plan, plan["tiles"]) for plan in ours]
    flat = problem.schedule(k_layers=1, row_order=True)
    rows, cols = (1 + max(tile[axis] for tile in flat["tiles"]) for axis in (3, 4))
    splits = [
        (down, problem.threads // down)
        for down in range(1, problem.threads + 1)
        if problem.threads % down == 0
    ]
    # A split with idle threads would move little, and take long.
    splits = [
        (down, across) for down, across in splits if down <= rows and across <= cols
    ] or splits
    return {
        "engine": moved[0],
        "best layers": min(moved),
        "row-major": simulate(problem, flat, flat["tiles"]),
        "best 2D": min(simulate(problem, flat, rectangles(rows, cols, *split)) for split in splits),
        "bound": lower_bound(problem),
    }
