"""The testers of the reference BLAS and LAPACK, with the C library preloaded."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import compile_c, require
from test_c_library import DRIVERS, LAPACK, LEVEL3, lapack_name

from sfc_blas._base.record import Record
from sfc_blas._core import record_rows
from sfc_blas._hooks.preload import LIBRARY, preloading


def run_tester(package, tester, data, tmp_path, **variables):
    """Return the tester's report, and how often the engine ran each routine.

    A library in `tmp_path` takes the place of the reference one.
    """
    found = list(Path("/usr/lib").glob(f"*/{package}/{tester}"))
    require(found, f"lib{package}-test")
    folder = found[0].parent
    # These folders have the reference libraries, whichever the system has chosen as its own.
    path = f"{tmp_path}:{folder.parent}/lapack:{folder.parent}/blas"
    (tmp_path / "record").touch()
    settings = {"LD_LIBRARY_PATH": path, "SFC_BLAS_RECORD": str(tmp_path / "record")}
    result = subprocess.run(
        found[:1],
        input=(folder / data).read_text(),
        env=preloading(os.environ | settings | variables),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    record = Record(record_rows(os.fsencode(tmp_path / "record")), 1.0)
    calls = {"gemm": sum(each.calls for each in record.products)}
    for each in record.routines:
        calls[each.name] = calls.get(each.name, 0) + each.calls
    return result.stdout + "".join(path.read_text() for path in tmp_path.glob("*.out")), calls


@pytest.mark.parametrize("letter", "sdcz")
@pytest.mark.parametrize(
    ("tester", "data", "prefix", "passes"),
    [("xblat3{}", "{}blat3.in", "", 2), ("x{}cblat3", "{}in3", "cblas_", 3)],
    ids=["fortran", "cblas"],
)
def test_level_3_blas(letter, tester, data, prefix, passes, tmp_path):
    # With an empty BLAS behind it, our library must report the invalid calls itself.
    require(shutil.which("cc"), "a C compiler")
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "libblas.so.3"]
    subprocess.run(command, input=b"int RowMajorStrg;", check=True)
    report, calls = run_tester("blas", tester.format(letter), data.format(letter), tmp_path)
    assert not re.search(r"FAIL|FATAL|SUSPECT|\*\*\*", report), report
    for routine in "gemm", *LEVEL3[letter]:
        passed = re.findall(rf"(?i)\b{prefix}{letter}{routine} *PASSED THE (.*)", report)
        assert len(passed) == passes
        assert "TESTS OF ERROR-EXITS" in passed
        assert calls[routine] > (10_000 if routine == "gemm" else 1000)


def bind_drivers(letter, folder):
    """Return a library to preload, which sends calls of any size to our drivers."""
    words = ", ".join(f"word{i}" for i in range(16))
    source = f"""
        #define DRIVER(name) void sfc_blas_##name(); \\
            void name({words.replace("word", "void* word")}) {{ sfc_blas_##name({words}); }}
        {" ".join(f"DRIVER({lapack_name(letter, each)}_)" for each in DRIVERS)}
        void set_fallback_by_size(int) __asm__("_ZN3sfc20set_fallback_by_sizeEb");
        __attribute__((constructor)) static void start(void) {{ set_fallback_by_size(0); }}
    """
    libraries = LIBRARY, LIBRARY.with_name("libsfc_blas_engine.so"), f"-Wl,-rpath,{LIBRARY.parent}"
    compile_c(source, folder / "drivers.so", "-shared", "-fPIC", "-std=gnu99", *libraries)
    return {"LD_PRELOAD": str(folder / "drivers.so")}


@pytest.mark.parametrize("letter", "sdcz")
@pytest.mark.parametrize("fallbacks", "01", ids=["ours alone", "with fallbacks"])
def test_lapacks_linear_equations(letter, fallbacks, tmp_path):
    """Alone, our routines get every size, the singular matrices and the invalid arguments."""
    tester = "lapack", f"xlintst{letter}", f"{letter}test.in", tmp_path
    drivers = bind_drivers(letter, tmp_path) if fallbacks == "0" else {}
    report, calls = run_tester(*tester, SFC_BLAS_LAPACK_FALLBACKS=fallbacks, **drivers)
    assert not re.search(r"(?i)fail|\*\*\*", report), report
    assert report.count("passed the threshold") > 30
    assert "End of tests" in report
    used = "gemm", "trsm", "trmm", "herk" if letter in "cz" else "syrk"
    assert all(calls[routine] > 1000 for routine in used), calls
    # The testers' matrices are so small that with fallbacks some routines never run here.
    ours = ["getrf", "getri", "trtri", "geqrf", "gelqf", "ormqr"]
    if fallbacks == "0":
        ours = {*LAPACK, "gelsd"} - {"sytrd"}
    assert all(calls.get(lapack_name(letter, routine)[1:], 0) > 0 for routine in ours), calls


@pytest.mark.parametrize("letter", "sdcz")
@pytest.mark.parametrize(
    ("data", "routines"),
    [
        ("sep.in", ["sytrd", "orgqr", "orgql", "ormqr", "ormql", "syevd"]),
        ("svd.in", ["gebrd", "orgqr", "orglq", "ormqr", "ormlq", "gesdd"]),
    ],
)
def test_lapacks_eigenvalues_and_svd(letter, data, routines, tmp_path):
    variables = {"SFC_BLAS_LAPACK_FALLBACKS": "0", **bind_drivers(letter, tmp_path)}
    report, calls = run_tester("lapack", f"xeigtst{letter}", data, tmp_path, **variables)
    assert not re.search(r"(?i)fail|\*\*\*", report), report
    assert report.count("passed the threshold") == 10
    assert all(calls[lapack_name(letter, routine)[1:]] > 100 for routine in routines), calls
