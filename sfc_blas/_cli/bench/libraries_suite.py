"""SciPy's solvers and whole programs of compiled libraries, timed without and with our routines."""

import ctypes.util
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import sfc_blas as sb
from sfc_blas import _core
from sfc_blas._hooks.preload import preloading

from .harness import OURS, STOCK, Contender, Run, Settings, Suite
from .linalg_suite import Problem, operands, seeded_sides
from .operands import blas_dtypes
from .programs import cholmod
from .programs.compiled import LIBRARY_PROGRAMS, laplacian
from .reference import distance_from
from .results import Timing
from .stopwatch import Call, once, repeated

SOLVERS = "solve", "inv", "lu_factor", "cho_factor", "qr"
# The mean is over the sides of the linalg suite. Smaller matrices must only get no slower.
SIDES, SMALL_SIDES = (32, 3000), (3, 10, 24)
PROGRAMS = {name: build for some in LIBRARY_PROGRAMS.values() for name, build in some.items()}
PRELOADED = {"CHOLMOD, preloaded": 30}  # with the side of its cube


class LibrariesSuite(Suite[Problem | str]):
    name, options, peers = "libraries", ("seed", "dtype", "threads"), ("scipy",)
    averages = "geometric_mean", "median"
    tolerance = 1e-2  # Relative to the result's norm, which a solve in float32 needs.
    complaint = "wrong result, or no call intercepted, in {case}"
    starts_processes = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.title = f"{self.name}, seed {settings.seed}"
        rng = np.random.default_rng(settings.seed)
        solves = [
            Problem(routine, dtype, side, side, sides=int(routine == "solve"))
            for dtype in blas_dtypes(settings.dtypes, self.name)
            for routine in SOLVERS
            for side in (*SMALL_SIDES, *seeded_sides(rng, *SIDES))
        ]
        self._cholmod = ctypes.util.find_library("cholmod")
        self._absent = [package for package in LIBRARY_PROGRAMS if not find_spec(package)]
        self._absent += [] if self._cholmod else ["CHOLMOD"]
        found = (some for package, some in LIBRARY_PROGRAMS.items() if package not in self._absent)
        programs = [name for some in found for name in some]
        self.cases = [*solves, *programs, *(PRELOADED if self._cholmod else ())]

    @contextmanager
    def prepared(self) -> Iterator[None]:
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            warnings.simplefilter("ignore")  # No fit is meant to converge.
            self._folder = Path(folder)
            yield

    def contenders(self, case: Problem | str) -> Iterator[Contender]:
        if case in PRELOADED:
            yield from self._preloaded(PRELOADED[str(case)])
            return
        if isinstance(case, Problem):
            call, turn = solver(case), repeated
        else:
            call, turn = PROGRAMS[case](), once
        distance = distance_from(factors_of(call()))  # This warms up, as the next lines do.
        with sb.installed():
            call()

        def error(result: Any) -> float:
            return distance(factors_of(result))

        yield Contender(OURS, "ours", turn(call), error, sb.installed)
        yield Contender(STOCK, "peer", turn(call), error)

    def _preloaded(self, side: int) -> Iterator[Contender]:
        matrix, record = self._folder / "matrix.mtx", self._folder / "record"
        write_symmetric(matrix, laplacian(side).tocoo())
        command = [sys.executable, "-I", cholmod.__file__, str(self._cholmod), str(matrix)]
        limits = dict.fromkeys(
            ("SFC_BLAS_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(self.settings.threads)
        )

        def turn(environment: dict[str, str]) -> tuple[float, float]:
            seconds, norm = subprocess.check_output(command, env=environment).split()
            return float(seconds), float(norm)

        stock = os.environ | limits
        record.touch()
        turn(preloading(stock) | {"SFC_BLAS_RECORD": str(record)})
        rows = _core.record_rows(os.fsencode(record))
        self._is_preloaded = any(text.startswith(b"m=") for text, _, _ in rows)
        error = distance_from(turn(stock)[1])
        yield Contender("preloaded", "ours", partial(turn, preloading(stock)), error)
        yield Contender(STOCK, "peer", partial(turn, stock), error)

    def accepts(self, timing: Timing) -> bool:
        is_intercepted = {
            OURS: lambda: timing.calls + timing.fallbacks > 0,
            "preloaded": lambda: self._is_preloaded,
        }
        return super().accepts(timing) and is_intercepted.get(timing.name, lambda: True)()

    def groups(self, case: Problem | str) -> Sequence[str]:
        if isinstance(case, str):
            return ["programs"]
        if case.rows in SMALL_SIDES:
            return ["SciPy: small matrices"]
        return [f"SciPy: {name}" for name in (case.routine, case.dtype, "all")]

    def notes(self, run: Run) -> Iterator[str]:
        if self._absent:
            yield f"Left out what needs {' or '.join(self._absent)}, which is not installed."


def solver(problem: Problem) -> Call:
    """Return SciPy's function with its usual options, bound to operands in C order."""
    from scipy import linalg

    is_definite = problem.routine == "cho_factor"
    like = replace(problem, routine="cholesky" if is_definite else "solve")
    return partial(getattr(linalg, problem.routine), *operands(like))


def write_symmetric(file: Path, a: Any) -> None:
    """Write it in Matrix Market's format. SciPy's writer would upset `threadpool_info`."""
    entries = np.column_stack([a.row + 1, a.col + 1, a.data])[a.row >= a.col]
    banner = "%%MatrixMarket matrix coordinate real symmetric"
    header = f"{banner}\n{a.shape[0]} {a.shape[1]} {len(entries)}"
    np.savetxt(file, entries, "%d %d %g", header=header, comments="")


def factors_of(result: Any) -> Any:
    """Return a result's numbers. Of LU, rounding may change the pivots but not the determinant."""
    if not isinstance(result, tuple):
        return result
    is_lu = isinstance(result[1], np.ndarray) and result[1].dtype.kind == "i"
    return np.log(np.abs(np.diag(result[0]))).sum() if is_lu else result[0]
