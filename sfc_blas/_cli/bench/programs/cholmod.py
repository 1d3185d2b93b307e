"""Solve a sparse system with the machine's CHOLMOD: cholmod.py LIBRARY MATRIX_MARKET_FILE.

It prints the seconds and the solution's norm. It runs in a process of its own, so that it can be
preloaded, and imports nothing but the standard library.
"""

import ctypes
import os
import sys
import time


def main(library: str, file: str) -> None:
    cholmod, libc = ctypes.CDLL(library), ctypes.CDLL(None)
    common = (ctypes.c_double * 4096)()  # far more than any version's `cholmod_common`

    def call(name: str, *arguments: object) -> ctypes.c_void_p:
        function = getattr(cholmod, f"cholmod_{name}")
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments, common))

    call("start")
    libc.fopen.restype = ctypes.c_void_p
    a = call("read_sparse", ctypes.c_void_p(libc.fopen(os.fsencode(file), b"r")))
    side = ctypes.c_size_t.from_address(a.value or 0)
    real = 1
    b, factor = call("ones", side, ctypes.c_size_t(1), real), call("analyze", a)
    for _ in range(2):  # The first turn warms up.
        start = time.perf_counter()
        call("factorize", a, factor)
        x = call("solve", 0, factor, b)
        seconds = time.perf_counter() - start
    cholmod.cholmod_norm_dense.restype = ctypes.c_double
    print(seconds, cholmod.cholmod_norm_dense(x, 1, common))


if __name__ == "__main__":
    main(*sys.argv[1:])
