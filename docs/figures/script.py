"""Runs a suite that only the manual has, as `sfc-blas bench --json FILE` runs the others."""

import sys
from pathlib import Path
from typing import Any

import sfc_blas as sb
from sfc_blas._cli.bench.harness import Settings, Suite
from sfc_blas._cli.commands.applications import time_suites
from sfc_blas._cli.outputs import conclude


def run(suite: type[Suite[Any]], **options: Any) -> None:
    settings = Settings(sb.info()["threads"], **options)
    found = time_suites([suite(settings)], settings)
    sys.exit(conclude(Path(sys.argv[1]), found.document, found.faults))
