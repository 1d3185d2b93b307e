"""Show the usable kernels, the LIBXSMM in use, the CPU, and the kernel chosen for each dtype."""

import argparse
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import sfc_blas as sb

from ... import _core
from ..._hooks.preload import LIBRARY


def add_arguments(parser: argparse.ArgumentParser) -> None:
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print sfc_blas.info() as JSON")
    form.add_argument("--library", action="store_true", help="print the C BLAS library's path")


def run(arguments: argparse.Namespace) -> int:
    if arguments.library:
        print(LIBRARY)
        return 0
    info = sb.info()
    print(json.dumps(info, indent=2) if arguments.json else describe(info))
    return 0


def describe(info: Mapping[str, Any]) -> str:
    cpu = info["cpu"]
    caches = (f"{level.capitalize()} {_size(size)}" for level, size in info["caches"].items())
    machine = {
        "Kernels": ", ".join(sb.kernels()),
        "LIBXSMM": _libxsmm(info["libxsmm"]),
        "CPU": f"{cpu['name']} ({cpu['architecture']})",
        "Features": " ".join(cpu["features"]) or "none",
        "Caches": ", ".join(caches),
        "Threads": str(info["threads"]),
        "OpenBLAS": "; ".join(map(_borrowing, info["openblas"])) or "not loaded",
        "Compiled": _binding(info["compiled"]),
    }
    dtypes_of: dict[str, list[str]] = {}
    for dtype, kernel in info["kernels"].items():
        dtypes_of.setdefault(kernel, []).append(dtype)
    foreign = _core.kernels_of_other_architectures()
    sections = {
        f"sfc_blas {info['version']}": machine,
        "Chosen kernels": {kernel: ", ".join(dtypes) for kernel, dtypes in dtypes_of.items()},
        "Unusable kernels": {k: why for k, why in info["unusable"].items() if k not in foreign},
    }
    return "\n\n".join(section(title, rows) for title, rows in sections.items() if rows)


def _borrowing(openblas: Mapping[str, str | None]) -> str:
    why_not = openblas["why_not_borrowed"]
    state = f"off ({why_not})" if why_not else "on"
    return f"{openblas['version']}, borrowing its threads is {state}"


def _binding(libraries: Sequence[Mapping[str, Any]]) -> str:
    bound = [each["symbols"] for each in libraries if each["symbols"]]
    left = [
        f"not all of {os.path.basename(each['path']) or 'the program'}, since {each['why_not_all']}"
        for each in libraries
        if each["why_not_all"]
    ]
    return "; ".join([f"install() binds {sum(bound)} symbols in {len(bound)} libraries", *left])


def _libxsmm(library: Mapping[str, str | None]) -> str:
    if library["version"] == "2":
        return f"2, from {library['path']}"
    in_use = f"{library['version']}, built in" if library["version"] else "none"
    return f"{in_use}; {library['why_not_version_2']}"


def section(title: str, rows: Mapping[str, str]) -> str:
    width = max(map(len, rows))
    return "\n".join([title, *(f"  {name:{width}}  {text}" for name, text in rows.items())])


def _size(size: int) -> str:
    return f"{size / 2**20:g} MiB" if size >= 2**20 else f"{size / 2**10:g} KiB"
