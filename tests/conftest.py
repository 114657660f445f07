import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(20260)


@pytest.fixture(scope="session")
def outside_data():
    """The folder of files made by other projects, which are not ours to ship."""
    folder = os.environ.get("FASTSIM_TEST_DATA")
    if not folder:
        pytest.skip("FASTSIM_TEST_DATA is unset, so the outside data files are not available")
    return Path(folder)
