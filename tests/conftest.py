import os

import pytest
from hypothesis import HealthCheck, settings

import pexfast

os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def walters3():
    return pexfast.load_case("walters3")


@pytest.fixture(scope="session")
def sinha40():
    return pexfast.load_case("sinha40")


@pytest.fixture
def write(tmp_path):
    """Store text or bytes exactly as given, and return the path."""

    def store(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return store
