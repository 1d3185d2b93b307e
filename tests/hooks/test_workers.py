"""`install(workers=True)`."""

import os
import subprocess
import sys
import textwrap

import pytest

import sfc_blas as sb

PROGRAM = """
import multiprocessing, os, subprocess, sys

def probe(_=None):
    import numpy as np
    np.ones((99, 99)) @ np.ones((99, 99))
    sb = sys.modules.get("sfc_blas")
    return (sb.stats()["calls"] > 0, sb.info()["threads"]) if sb else (False, 0)

def in_pool(method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return pool.apply(probe)[0]

if __name__ == "__main__":
    import sfc_blas as sb
"""


def run(script, folder):
    path = folder / "program.py"
    path.write_text(PROGRAM + textwrap.indent(textwrap.dedent(script), "    "))
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    subprocess.run([sys.executable, path], env=environment, check=True, timeout=120)


def test_multiprocessing_and_subprocess_until_uninstalled(tmp_path):
    script = """
        def in_subprocess():
            code = "import program; raise SystemExit(program.probe()[0])"
            return subprocess.run([sys.executable, "-c", code], cwd=sys.path[0]).returncode == 1

        def reached():
            return [in_pool("spawn"), in_pool("forkserver"), in_subprocess()]

        with sb.installed(workers=True):
            assert reached() == [True] * 3
        with sb.installed():
            assert reached() == [False] * 3
        with sb.installed(workers=True):
            assert in_pool("forkserver")  # whose server was running already
    """
    run(script, tmp_path)


def test_joblibs_workers_keep_its_thread_limit(tmp_path):
    pytest.importorskip("sklearn")
    script = """
        import numpy as np
        from joblib import Parallel, delayed, parallel_config
        from sklearn.linear_model import Ridge
        from sklearn.model_selection import cross_val_score

        def calls(model, x, y):
            return sys.modules["sfc_blas"].stats()["calls"]

        sb.install(workers=True)
        x = np.random.default_rng(0).random((200, 30))
        with parallel_config("loky", n_jobs=2, inner_max_num_threads=1):
            assert all(cross_val_score(Ridge(), x, x[:, 0], scoring=calls, cv=2) > 0)
            assert Parallel()(map(delayed(probe), range(2))) == [(True, 1)] * 2
    """
    run(script, tmp_path)


def test_dasks_workers_keep_its_thread_limit(tmp_path):
    pytest.importorskip("distributed")
    script = """
        from distributed import Client

        sb.install(workers=True)
        with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
            assert client.submit(probe).result() == (True, 1)
    """
    run(script, tmp_path)


@pytest.mark.parametrize("path", [None, "/some/folder"])
def test_the_last_uninstall_restores_the_environment(path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", path) if path else monkeypatch.delenv("PYTHONPATH", False)
    before = dict(os.environ)
    with sb.installed(workers=True):
        changed = dict(os.environ)
        with sb.installed(), sb.installed(workers=True):
            pass
        assert os.environ == changed != before
    assert os.environ == before
