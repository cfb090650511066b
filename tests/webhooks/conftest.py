import contextlib

import pytest
from site_under_test import Site


@pytest.fixture
def site():
    with contextlib.closing(Site()) as started:
        yield started
