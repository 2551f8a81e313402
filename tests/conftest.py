import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_file():
    """Find a publisher's file in MSFACTOR_DATA: a skip without it, and in CI a failure."""

    def find(name):
        folder = os.environ.get("MSFACTOR_DATA")
        if folder and (Path(folder) / name).exists():
            return Path(folder) / name
        reason = f"{name} is not in the folder that MSFACTOR_DATA names (see docs/data.rst)"
        if os.environ.get("MSFACTOR_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)

    return find
