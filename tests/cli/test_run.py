"""``sfc-blas run`` and ``sfc-blas info --library``."""

import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import venv
from pathlib import Path

import pytest
from support import require, run_python

from sfc_blas._hooks.preload import LIBRARY, preloading

COMMAND = [sys.executable, "-m", "sfc_blas"]


def run(*command, **variables):
    return subprocess.run(
        [*COMMAND, "run", "--", *command],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=False,
    )


def python(script, interpreter=sys.executable, **variables):
    result = run(interpreter, "-c", textwrap.dedent(script), **variables)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def test_info_prints_the_library():
    path = Path(subprocess.check_output([*COMMAND, "info", "--library"], text=True).rstrip("\n"))
    assert path.is_absolute()
    assert path.is_file()
    assert (path.parent / "include" / "sfc_blas.h").is_file()


def test_arguments_pass_as_typed():
    arguments = ["--", "-h", "a b", "", "--version"]
    assert run("printf", "[%s]", *arguments).stdout == "".join(f"[{x}]" for x in arguments)


@pytest.mark.parametrize(
    ("command", "status"),
    [
        (["sh", "-c", "exit 42"], 42),
        (["sh", "-c", "kill -PIPE $$"], -signal.SIGPIPE),
        (["sfc-blas-no-such-command"], 127),
        ([__file__], 126),
        ([], 2),
    ],
)
def test_exit_status(command, status):
    result = run(*command)
    assert result.returncode == status
    assert "Traceback" not in result.stderr


def test_signals_reach_the_command():
    script = "trap 'exit 7' TERM; echo ready; while :; do sleep 0.05; done"
    with subprocess.Popen(
        [*COMMAND, "run", "--", "sh", "-c", script], stdout=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        child.terminate()
        assert child.wait(30) == 7


def test_a_signal_that_comes_while_the_command_starts_reaches_it():
    run_python("""
        import signal, subprocess
        from sfc_blas._cli import main

        class Signalled(subprocess.Popen):
            def __init__(self, *arguments, **options):
                super().__init__(*arguments, **options)
                signal.raise_signal(signal.SIGTERM)

        subprocess.Popen = Signalled
        assert main(["run", "--report", "--", "sleep", "20"]) == 128 + signal.SIGTERM
    """)


@pytest.mark.parametrize("first", ["numpy.linalg", "ml_dtypes", "sfc_blas", "scipy.linalg"])
def test_a_python_child_is_installed_once(first):
    python(f"""
        import importlib.util, sys
        assert importlib.util.find_spec("numpy") and "numpy" not in sys.modules
        import {first}
        assert "sfc_blas" in sys.modules
        import numpy as np, sfc_blas as sb
        a = np.ones((64, 64), int)  # which no BLAS would see
        assert (a @ a == 64).all() and sb.stats()["calls"] == 1
        sb.uninstall()
        assert (a @ a == 64).all() and sb.stats()["calls"] == 1
    """)


def test_the_wheels_blas_calls_reach_the_same_engine():
    python("""
        import numpy as np, scipy.linalg.blas as blas, sfc_blas as sb
        sb.uninstall()
        for dtype in "fdFD":
            a, b = np.ones((17, 5), dtype), np.ones((5, 19), dtype)
            for product in a.dot, lambda b: blas.get_blas_funcs("gemm", [a])(1, a, b):
                before = sb.stats()["calls"]
                assert (product(b) == 5).all() and sb.stats()["calls"] == before + 1
        a, b = np.ones((17, 5)), np.full((5, 19), np.inf)
        with np.errstate(all="raise"):
            a.dot(b), b.T.dot(a.T)
    """)


def test_an_existing_sitecustomize_still_runs(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('ran'); MARK = 1")
    script = "import sitecustomize, sys, numpy; assert sitecustomize.MARK; sys.modules['sfc_blas']"
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    assert python(script, PYTHONPATH=path) == "ran\nran\n"  # in sfc-blas, and in its child


def test_a_python_without_sfc_blas_works(tmp_path):
    venv.create(tmp_path / "bare", symlinks=True)
    (tmp_path / "numpy.py").write_text("print('imported')")
    result = subprocess.run(
        [tmp_path / "bare/bin/python", "-c", "import numpy"],
        env=preloading({}),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert (result.stdout, result.stderr) == ("imported\n", "")


def other_pythons():
    """One of each version on the path, or under pyenv."""
    folders = [*os.get_exec_path(), *Path.home().glob(".pyenv/versions/*/bin")]
    found = {
        path.name: path
        for folder in folders
        for path in Path(folder).glob("python[23].*")
        if re.fullmatch(r"python\d\.\d+", path.name) and "shims" not in path.parts
    }
    return sorted(found.values())


@pytest.mark.parametrize("interpreter", other_pythons(), ids=lambda path: path.name)
def test_any_python_starts_quietly(interpreter, tmp_path):
    for customized in "", "ran\n":
        result = subprocess.run(
            [
                interpreter,
                "-B",
                "-c",
                "import sys; print([p for p in sys.path if '_hooks' in p])",
            ],
            env=preloading({"PYTHONPATH": str(tmp_path)}),
            capture_output=True,
            text=True,
            check=True,
        )
        assert (result.stdout, result.stderr) == (f"{customized}[]\n", "")
        (tmp_path / "sitecustomize.py").write_text("print('ran')")


def test_a_plugin_keeps_the_cxx_runtime_that_it_brings(tmp_path):
    require(shutil.which("cc"), "a C compiler")
    sources = {
        "runtime.c": "int newer(void) { return 42; }",
        "plugin.c": "int newer(void); int answer(void) { return newer(); }",
        "main.c": "int answer(void); int main(void) { return answer(); }",
    }
    for name, source in sources.items():
        (tmp_path / name).write_text(source)
    for arguments in (
        "-shared -fPIC runtime.c -Wl,-soname,libstdc++.so.6 -o libstdc++.so.6",
        "-shared -fPIC plugin.c libstdc++.so.6 -Wl,-rpath,$ORIGIN -o libplugin.so",
        "main.c -L. -lplugin -Wl,-rpath,$ORIGIN",
    ):
        subprocess.run(["cc", *arguments.split()], cwd=tmp_path, check=True)
    result = run(tmp_path / "a.out")
    assert (result.returncode, result.stderr) == (42, "")


def test_nothing_else_is_loaded_before_the_first_product():
    def libraries(environment):
        maps = subprocess.check_output(["/bin/cat", "/proc/self/maps"], env=environment, text=True)
        return set(re.findall(r"(lib[^/]*?)[-.\d]*\.so", maps))

    assert libraries(preloading({})) - libraries({}) - {"libdl"} == {"libsfc_blas"}


def test_a_folder_with_a_space(tmp_path):
    folder = tmp_path / "my libraries"
    folder.mkdir()
    for path in LIBRARY.parent.glob("libsfc_blas*"):
        shutil.copy(path, folder)
    environment = preloading({"LD_PRELOAD": "libm.so.6"}, folder / LIBRARY.name)
    assert environment["LD_PRELOAD"].startswith("libm.so.6:")
    maps = subprocess.check_output(["/bin/cat", "/proc/self/maps"], env=environment, text=True)
    assert str(folder / LIBRARY.name) in maps


def test_a_folder_with_a_colon_is_refused():
    with pytest.raises(OSError, match="':'"):
        preloading({}, Path("/a:b") / LIBRARY.name)
