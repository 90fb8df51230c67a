import pytest

from testbed.traces import read_trace


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "mine.dat"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        trace = read_trace(path, **options)
        assert trace.rows == len(trace) + sum(trace.skipped.values())
        return trace

    return read
