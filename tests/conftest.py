from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings beside the checkout."""
    if not (SHARED / "rhythms").is_dir():
        pytest.skip("needs the real recordings in ../shared, which are not part of the repository")
    return SHARED
