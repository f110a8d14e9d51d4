import pytest

from rtsdsl.traces.reading import read_traces


@pytest.fixture
def read(tmp_path):
    """Reads bytes as a trace."""

    def reading(data):
        (tmp_path / "trace").write_bytes(data)
        return read_traces([tmp_path / "trace"])

    return reading
