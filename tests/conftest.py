import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import daskms

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

DATA = Path(os.environ.get("DASKMS_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def unavailable(reason):
    """Skip for want of something outside the clone. In CI everything must be there."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        unavailable(f"no real data at {DATA}; set DASKMS_TEST_DATA")
    return DATA


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    return daskms.simulate(tmp_path_factory.mktemp("simulated"), spectra=800, proteins=250, seed=1)


@pytest.fixture(scope="session")
def searched(run):
    return daskms.search(run.spectra, run.fasta, device="cpu")


@pytest.fixture(scope="session")
def real_gpu():
    from daskms.runtime import devices

    if reason := devices.why_no_gpu():
        pytest.skip(f"needs a GPU: {reason}")
    return devices.select("gpu")
