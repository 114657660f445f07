import collections
import os
import random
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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks as exhaustive the cases that a test's `sampled` marker leaves out.

    With arguments, it keeps the cases whose ids have one of those texts. Without, it keeps few
    cases among which every value of every parameter occurs.
    """
    tests = collections.defaultdict(list)
    for item in items:
        if item.get_closest_marker("sampled"):
            tests[item.path, item.originalname].append(item)
    for cases in tests.values():
        texts = cases[0].get_closest_marker("sampled").args
        named = [case for case in cases if any(text in case.callspec.id for text in texts)]
        for case in set(cases) - set(named or covering(cases)):
            case.add_marker(pytest.mark.exhaustive)


def covering(cases):
    values = {case: {(k, id(v)) for k, v in case.callspec.params.items()} for case in cases}
    missing = set().union(*values.values())
    # Shuffled, or ties would always go to the first value of each parameter.
    order = random.Random(0).sample(cases, len(cases))
    while missing:
        best = max(order, key=lambda case: len(values[case] & missing))
        missing -= values[best]
        yield best
