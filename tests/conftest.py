import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of public test problems and files, which are not part of the project."""
    folder = os.environ.get("CQP_TEST_DATA")
    if not folder:
        pytest.skip("set CQP_TEST_DATA to the folder of public test problems")
    return Path(folder)
