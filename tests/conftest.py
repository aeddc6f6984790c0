"""What holds for all tests."""

import gc

import pytest

from netsim.agents.protocol import DEFINED


def pytest_collection_finish():
    """The collector would otherwise walk over all modules and tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _protocols_keep_their_names():
    """A test's own class must not take the name of one that later tests use."""
    before = dict(DEFINED)
    yield
    DEFINED.update(before)


def pytest_make_parametrize_id(val, argname):
    """Files in gzip and MATLAB form hold the time, and parallel workers must agree on test ids."""
    return argname if isinstance(val, bytes) else None
