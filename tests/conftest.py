import pytest
from hypothesis import HealthCheck, settings

import sfc_blas as sb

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
    """Force each usable kernel in turn, and check that no other one ran."""
    before = sb.stats()["kernels"]
    with sb.config(kernel=request.param):
        yield request.param
    ran = {name for name, calls in sb.stats()["kernels"].items() if calls != before.get(name)}
    assert ran <= {request.param}
