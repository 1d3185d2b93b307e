import json
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import sfc_blas as sb
from sfc_blas import _core

# No test, and no process that one starts, may see the user's own tuning table.
EMPTY_CACHE = tempfile.TemporaryDirectory(prefix="sfc_blas_tests_")
os.environ["SFC_BLAS_TUNING_FILE"] = f"{EMPTY_CACHE.name}/tuning.json"
_core.forget_table()
# Tests that count the threads of a process that they start must not depend on the machine's load.
os.environ["SFC_BLAS_DYNAMIC_THREADS"] = "0"


def pytest_unconfigure():
    EMPTY_CACHE.cleanup()


settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=3000)
settings.load_profile("seeded")


@pytest.fixture(params=sb.kernels())
def kernel(request):
    """Force each usable kernel in turn, and check that it ran and no other one did."""
    before = sb.stats()["kernels"]
    with sb.config(kernel=request.param):
        yield request.param
    ran = {name for name, calls in sb.stats()["kernels"].items() if calls != before.get(name)}
    assert ran == {request.param}


@pytest.fixture
def table(tmp_path, monkeypatch):
    """The path of a tuning table of the test's own, which does not exist yet."""
    path = tmp_path / "cache" / "tuning.json"
    monkeypatch.setenv("SFC_BLAS_TUNING_FILE", str(path))
    _core.forget_table()
    yield path
    _core.forget_table()


@pytest.fixture
def version_1(table):
    """The table of format version 1, with its first entry made out to this CPU."""
    text = (Path(__file__).parent / "data" / "tuning_v1.json").read_text()
    table.parent.mkdir()
    table.write_text(text.replace('"Example CPU"', json.dumps(sb.info()["cpu"]["name"])))
    _core.forget_table()
    return table


DAMAGE = {
    "empty": (lambda text: "", "not valid JSON (line 1)"),
    "cut": (lambda text: text[: text.index("entries")], "not valid JSON (line 4)"),
    "nested": (lambda text: "[" * 100_000, "not valid JSON"),
    "oversized": (lambda text: text + " " * 2**21, "larger than 2 MiB"),
    "foreign": (lambda text: '{"version": 1, "entries": []}', "not an sfc_blas tuning table"),
    "newer": (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2"),
    "zero": (lambda text: text.replace('"k_layers": 3', '"k_layers": 0'), '"k_layers" must be'),
    "huge": (lambda text: text.replace('"m": 16', '"m": 1e99'), '"m" must be'),
    "infinite": (lambda text: text.replace('"m": 16', '"m": 1e999'), "a number is too large"),
    "deep": (lambda text: "[" * 100_000 + "]" * 100_000, "nested too deeply"),
    "negative": (lambda text: text.replace("1e-08", "-1"), '"seconds_per_flop" must be'),
}


@pytest.fixture(params=DAMAGE)
def unusable(request, version_1):
    """A tuning table that must not be used, and the reason to be given."""
    damage, reason = DAMAGE[request.param]
    version_1.write_text(damage(version_1.read_text()))
    return version_1, reason
