import pytest


@pytest.fixture(autouse=True)
def _in_this_process(monkeypatch):
    """With this variable set, a benchmark would restart in a process that no patch reaches."""
    monkeypatch.delenv("OPENBLAS_CORETYPE", raising=False)
