import pytest

from rope_engine import read_recording


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it as a recording."""

    def write_and_read(content, *args, **options):
        path = tmp_path / "recording"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(path, *args, **options)

    return write_and_read
