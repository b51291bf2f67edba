import pytest

from bench.formats.reading import ReadOptions, read_recording


@pytest.fixture(scope="module")
def read_text(tmp_path_factory):
    """Read text or bytes as if they were a file."""
    folder = tmp_path_factory.mktemp("recordings")

    def read(content, name="data.csv", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(folder / name, ReadOptions(**options))

    return read
