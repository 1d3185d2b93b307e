import pytest

from sfc_blas._cli.bench import harness


@pytest.fixture(autouse=True)
def _in_this_process(monkeypatch):
    """With this variable set, a benchmark would restart in a process that no patch reaches."""
    monkeypatch.delenv("OPENBLAS_CORETYPE", raising=False)


@pytest.fixture(autouse=True)
def no_losers(monkeypatch):
    """Real times must not decide how many rounds a test sees. Tests on fake times undo this."""
    monkeypatch.setattr(harness, "LOSS", 0)
