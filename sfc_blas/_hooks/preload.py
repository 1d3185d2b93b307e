"""Where the C BLAS library is, and the environment that preloads it."""

import os
from collections.abc import Mapping
from pathlib import Path

from .. import _core

LIBRARY = Path(_core.__file__).resolve().with_name("libsfc_blas.so")
STARTUP = Path(__file__).resolve().with_name("startup")


def preloading(environment: Mapping[str, str], library: Path = LIBRARY) -> dict[str, str]:
    """Return the environment with the library preloaded, and `install` arranged for Python."""
    if ":" in f"{library}{STARTUP}":
        raise OSError(f"cannot preload {library}: the loader allows no ':' in a path")

    def joined(*entries: object) -> str:
        return os.pathsep.join(str(entry) for entry in entries if entry)

    changed = dict(environment)
    entry = str(library)
    if " " in entry:  # LD_PRELOAD is split at spaces, but the search path is not.
        entry = library.name
        changed["LD_LIBRARY_PATH"] = joined(library.parent, environment.get("LD_LIBRARY_PATH"))
    # What is preloaded already stays in front, where a sanitizer's runtime has to be.
    changed["LD_PRELOAD"] = joined(environment.get("LD_PRELOAD"), entry)
    changed["PYTHONPATH"] = joined(STARTUP, environment.get("PYTHONPATH"))
    return changed
