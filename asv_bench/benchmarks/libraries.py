"""SciPy's solvers and programs of compiled libraries, under `install` and without it."""

from checkout._cli.bench.harness import OURS
from checkout._cli.bench.libraries_suite import PROGRAMS, SOLVERS, LibrariesSuite

import sfc_blas as sb

from .common import measured, our_time_over_peer, settings, skip_unless


class Libraries:
    """One solver's problems in float64 with seed 0, or one program, of the libraries suite."""

    params = (*SOLVERS, *PROGRAMS)
    param_names = ("work",)
    timeout = 600

    def setup(self, work: str) -> None:
        skip_unless("compiled" in sb.info())
        self.suite = LibrariesSuite(settings(dtypes=("float64",), peers=LibrariesSuite.peers))
        self.suite.cases = [x for x in self.suite.cases if getattr(x, "routine", x) == work]
        skip_unless(self.suite.cases)

    def track_time_over_stock(self, _work: str) -> float:
        return our_time_over_peer(measured(self.suite), OURS)

    track_time_over_stock.pretty_name = "Compiled libraries: the time under install() over stock"
    track_time_over_stock.unit = "our time / the stock time"
