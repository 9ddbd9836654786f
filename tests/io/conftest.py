import pytest

from pvjax.io import read


@pytest.fixture
def read_text(tmp_path):
    """Save a text or bytes, and read it."""

    def save_and_read(content, name="scan.csv", saved_as="utf-8", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(saved_as))
        return read(path, **options)

    return save_and_read
