"""Time whole NumPy programs without and with install()."""

import argparse

import sfc_blas as sb

from ..arguments import UsageError
from ..bench.harness import Settings
from ..bench.programs import NEEDS, PROGRAMS, ProgramSuite
from ..outputs import conclude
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
    absent = [package for package in needed if not applications.is_installed(package)]
    if usable := [name for name in names if NEEDS.get(name) not in absent]:
        names, needed = usable, [package for package in needed if package not in absent]
    applications.require(["scipy", *needed], arguments.json)
    for package in absent:
        print(f"Leaving out what needs {package}: pip install {package}")
    threads = arguments.threads or sb.info()["threads"]
    settings = Settings(threads, ("numpy", "scipy"), rounds=arguments.rounds)
    found = applications.time_suites([ProgramSuite(settings, names)], settings, needed)
    return conclude(arguments.json, found.document | {"threads": threads}, found.faults)
