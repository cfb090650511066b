from pathlib import Path

import pytest
from systems import output_of


@pytest.fixture(scope="session")
def packages(tmp_path_factory):
    """A folder with the packages of the clients."""
    folder = tmp_path_factory.mktemp("packages")
    output_of(Path(__file__).parents[2] / "packaging/clients.sh", folder)
    return folder
