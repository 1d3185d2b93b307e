"""`record`, and `sfc-blas run --report`."""

import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg
from support import run_python

import sfc_blas as sb
from sfc_blas._cli import main

COMMAND = [sys.executable, "-m", "sfc_blas", "run"]
# With this limit, `tune` compares the kernels on its smallest product alone.
QUICK_TUNE = ["tune", "--threads", "1", "--max-gflop", "0.3"]


def test_products_and_fallbacks():
    a, stack = np.ones((300, 200), "f4"), np.ones((7, 3, 3), "c16")
    sb.matmul(a, a.T)
    with sb.installed(), sb.record() as record:
        for _ in range(3):
            a.T.copy() @ a
        (thread := threading.Thread(target=np.matmul, args=(stack, stack))).start()
        thread.join()
        np.dot(a[:5].astype(object), a[0])
        a[:5].astype(object) @ a[0]
        sb.matmul(np.ma.array(a[:200]), a[:200].T, dtype="f8")
    sb.matmul(a, a.T)

    products = {product.shape: product for product in record.products}
    assert (products[200, 200, 300].calls, products[200, 200, 300].flops) == (3, 6 * 200**2 * 300)
    assert (products[7, 3, 3, 3].dtype, products[7, 3, 3, 3].path) == ("complex128", "small")
    assert {(each.call, each.reason) for each in record.fallbacks} == {
        ("dot object (5, 200) float32 (200,)", "no kernel for object"),
        ("matmul object (5, 200) (200, 1)", "no kernel for object"),
        ("matmul float32 (200, 200) (200, 200)", "MaskedArray has rules of its own"),
    }
    assert 0 < products[200, 200, 300].seconds < record.seconds == record.seconds
    for text in "200x200x300:NN", "GFLOP/s", "of wall", "no kernel for object":
        assert text in str(record)


def test_records_nest():
    a = np.ones((9, 9))
    with sb.record() as outer:
        sb.matmul(a, a.copy())
        with sb.record() as inner:
            assert "0 call(s)" in str(inner)
            sb.matmul(a, a.copy())
            assert inner.products[0].calls == 1
        sb.matmul(a, a.copy())
    assert (outer.products[0].calls, inner.products[0].calls) == (3, 1)


def test_memory_is_bounded_and_no_call_is_lost():
    a = np.ones((1, 20_000))
    with sb.record() as record:
        for k in range(1, 20_001):
            sb.matmul(a[:, :k], a[0, :k])
    assert len(record.products) <= 8192
    assert f"{20_000 - len(record.products)} more call(s)" in str(record)
    assert len(str(record).splitlines()) < 20


def test_tune_reads_a_saved_record(tmp_path, table, capsys):
    with sb.record() as record:
        sb.matmul(np.ones((130, 70), "f4"), np.ones((90, 70), "f4").T)
        sb.dot(np.ones(2, object), np.ones(2))
    record.save(tmp_path / "products.txt")
    assert main([*QUICK_TUNE, str(tmp_path / "products.txt")]) == 0
    assert "1 distinct shape(s)\n  line 1: 130x90x70:NT float32" in capsys.readouterr().out


def test_tune_reads_a_record_that_an_earlier_release_saved(table, capsys):
    stored = Path(__file__).parents[1] / "data" / "release_0_2" / "record.log"
    assert main([*QUICK_TUNE, str(stored)]) == 0
    assert "line 1: 20x30x40" in capsys.readouterr().out


def test_the_report_covers_every_process_of_the_command(tmp_path):
    script = """if True:
        import os, numpy as np
        a = np.ones((70, 70))
        child = os.fork()
        a @ a.copy()
        if child:
            os.wait()
        os.kill(os.getpid(), 9)
    """
    options = ["--report", "--save", tmp_path / "products.txt"]
    result = subprocess.run(
        [*COMMAND, *options, "--", sys.executable, "-c", script], capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (128 + signal.SIGKILL, "")
    assert "On sfc_blas: 2 call(s)" in result.stderr
    assert "m=70 n=70 k=70" in (tmp_path / "products.txt").read_text()


def test_a_signal_reaches_the_reported_command():
    script = "trap 'exit 7' TERM; echo ready; while :; do sleep 0.05; done"
    command = [*COMMAND, "--report", "sh", "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.terminate()
        assert b"0 call(s)" in process.communicate()[1]
    assert process.returncode == 7


@pytest.mark.parametrize("text", ["", "mine"])
def test_another_file_is_not_taken_for_a_record(text, tmp_path):
    (path := tmp_path / "file").write_text(text)
    result = run_python("sb.matmul(np.ones(2), np.ones(2))", env={"SFC_BLAS_RECORD": str(path)})
    assert ("ignoring SFC_BLAS_RECORD" in result.stderr) == bool(text)
    assert (path.read_bytes() == text.encode()) == bool(text)


def test_heavy_routines_that_we_lack_are_named():
    with sb.installed(), sb.record() as record:
        linalg.svd(np.eye(200, 40), lapack_driver="gesvd")
    (missed,) = record.missed
    assert (missed.name, missed.seconds > 0) == ("dgesvd", True)
    assert {"geqrf", "orgqr"} <= {each.name for each in record.routines}
    assert "Left to LAPACK" in str(record)


def test_every_tiny_compiled_call_is_counted_although_few_are_timed():
    a = np.eye(2)
    with sb.installed(), sb.record() as record:
        for _ in range(1000):
            linalg.blas.dgemm(1.0, a, a), linalg.blas.dtrsm(1.0, a, a), linalg.lapack.dpotrf(a)
        linalg.blas.dgemm(1.0, a, a, trans_a=1)
    assert sorted(each.calls for each in record.products) == [1, 1000]
    assert [(each.name, each.calls) for each in record.routines] == [("trsm", 1000)]
    assert [(each.call, each.calls) for each in record.fallbacks] == [
        ("potrf float64 (2, 2)", 1000)
    ]
    assert all(each.seconds > 0 for each in record.products + record.routines + record.fallbacks)


def test_an_empty_record_says_why():
    with sb.record() as without:
        np.eye(50) @ np.eye(50)
    with sb.installed(), sb.record() as within:
        pass
    with sb.record() as around, sb.installed():
        pass
    assert "install(), which was not in effect" in str(without)
    assert all("no matrices were multiplied" in str(each) for each in (within, around))
