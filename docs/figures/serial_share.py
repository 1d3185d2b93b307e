"""Rehearse each factorisation for 16 threads, and write its shares: serial_share.py FILE."""

import json
import sys
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from scipy.linalg import lapack

import sfc_blas as sb
from sfc_blas import _core

THREADS, ROUNDS = 16, 5
SQUARE, TALL = [(1000, 1000), (4000, 4000)], [(30_000, 110), (20_000, 400)]
CASES = {"getrf": SQUARE, "potrf": SQUARE, "geqrf": SQUARE + TALL}


def rehearse(routine: str, rows: int, cols: int) -> dict[str, object]:
    a = np.random.default_rng(0).standard_normal((cols, rows)).T
    if routine == "potrf":
        a = np.asfortranarray(a + a.T + rows * np.eye(rows))
    options = {"clean": False} if routine == "potrf" else {}
    call = partial(getattr(lapack, f"d{routine}"), overwrite_a=True, **options)
    before = sb.stats()["calls"]
    with sb.installed(), sb.config(threads=THREADS):
        rounds = [_core.rehearse(partial(call, a.copy("F"))) for _ in range(ROUNDS)]
    assert sb.stats()["calls"] == before + ROUNDS
    return {
        "case": f"`{routine}`, {rows} x {cols}",
        "seconds": median(whole for whole, _, _ in rounds),
        "serial": median(serial / whole for whole, serial, _ in rounds),
        "bound": median(whole / modelled for whole, _, modelled in rounds),
    }


rows = [rehearse(routine, *shape) for routine, shapes in CASES.items() for shape in shapes]
Path(sys.argv[1]).write_text(json.dumps(rows))
