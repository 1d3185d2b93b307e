"""Time whole NumPy programs without and with install()."""

import argparse
from importlib.metadata import distributions
from statistics import geometric_mean, median

from ..._base.tables import aligned
from ..arguments import UsageError
from ..bench.contenders import limited_threads
from ..bench.programs import APPLICATIONS, EINSUMS, NEEDS, PROGRAMS, TOLERANCE, Figures, measure
from ..outputs import conclude
from ..progress import progress_bar
from ..restart import without_openblas_overrides
from . import applications


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", default="", help="run the programs whose names contain this")
    applications.add_threads(parser)
    applications.add_common_arguments(parser, rounds=5)


@without_openblas_overrides
def run(arguments: argparse.Namespace) -> int:
    if not (names := [name for name in PROGRAMS if arguments.only in name]):
        raise UsageError(f"{arguments.only!r} is part of none of {', '.join(PROGRAMS)}")
    needed = sorted({NEEDS[name] for name in names if name in NEEDS})
    absent = [package for package in needed if not any(distributions(name=package))]
    if usable := [name for name in names if NEEDS.get(name) not in absent]:
        names, needed = usable, [package for package in needed if package not in absent]
    document = applications.begin(arguments, ["numpy", "scipy", *needed])
    for package in absent:
        print(f"Leaving out what needs {package}: pip install {package}")
    threads = document["threads"] = arguments.threads or document["sfc_blas"]["threads"]
    with (
        limited_threads(threads, ["scipy"]),
        progress_bar("apps", len(names) * arguments.rounds, "round", disable=None) as bar,
    ):
        results = {name: measure(PROGRAMS[name](), arguments.rounds, bar.update) for name in names}
    print(f"{threads} thread(s)\n{aligned([_cells(*item) for item in results.items()])}")
    kinds = ("applications", APPLICATIONS, median), ("einsums", EINSUMS, geometric_mean)
    for kind, members, average in kinds:
        if len(gains := [results[name].gain for name in names if name in members]) > 1:
            label = average.__name__.replace("_", " ")
            print(f"{len(gains)} {kind}: {label} {average(gains):.2f}x, worst {min(gains):.2f}x")
    document["programs"] = {name: figures._asdict() for name, figures in results.items()}
    faults = [
        f"wrong result, or no product intercepted, in {name}"
        for name, figures in results.items()
        if not (figures.difference < TOLERANCE and figures.calls + figures.fallbacks)
    ]
    return conclude(arguments.json, document, faults)


def _cells(name: str, figures: Figures) -> dict[str, str]:
    return {
        "program": name,
        "NumPy": f"{1e3 * median(figures.numpy_seconds):.1f} ms",
        "installed": f"{1e3 * median(figures.installed_seconds):.1f} ms",
        "speed": f"{figures.gain:.2f}x",
        "calls": str(figures.calls),
        "fallbacks": str(figures.fallbacks),
        "difference": f"{figures.difference:.1e}",
    }
