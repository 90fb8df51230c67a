import bz2
import gzip
import io
import lzma
import struct
import subprocess
import sys
import zipfile

import pytest

from testbed.errors import InputError
from testbed.traces._unpack import zstd
from tests.testbed.scenarios import ZIPF
from tests.testbed.traces.samples import requests
from tests.testbed.traces.test_formats import parquet

TEXT = b"time,id,size\n" + b"".join(b"%d,%d,5\n" % (time, time % 7) for time in range(500))


def zipped(data, name="a.csv", others=("README.txt", "__MACOSX/._a.csv")):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for other in others:
            archive.writestr(other, "1,other\n")
        archive.writestr(name, data)
    return file.getvalue()


STREAMS = [gzip.compress, bz2.compress, lzma.compress, zstd.compress]


@pytest.mark.parametrize("pack", [*STREAMS, zipped])
def test_a_packed_file_reads_the_same_unless_cut_short(read, pack):
    for content in (TEXT, struct.pack("<IQIq", 1, 2, 3, -1) * 3, parquet(time=[1], id=["A"])):
        assert requests(read(pack(content))) == requests(read(content))
    packed = pack(TEXT)
    for length in (len(packed) // 2, len(packed) - 1):
        with pytest.raises(InputError, match="cut short"):
            read(packed[:length])


@pytest.mark.parametrize("pack", STREAMS)
def test_joined_streams_are_all_read_and_a_damaged_one_is_refused(read, pack):
    assert len(read(pack(TEXT) * 2)) == 1000
    with pytest.raises(InputError, match="damaged"):
        read(pack(TEXT) + pack(TEXT)[:3] + b"\xff" * 20 + pack(TEXT))


def test_a_zip_archive_needs_one_clear_trace(read):
    assert len(read(zipped(TEXT, "ml/ratings.csv", ["ml/movies.csv"]))) == 500
    with pytest.raises(InputError, match=r"2 files 'b.csv' 'a.csv'"):
        read(zipped(TEXT, others=["b.csv"]))
    with pytest.raises(InputError, match="Save the sheet as CSV"):
        read(zipped(TEXT, others=["[Content_Types].xml"]))


CAPPED = """
import os, resource
os.environ.update(POLARS_MAX_THREADS="2", OPENBLAS_NUM_THREADS="1")
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
from testbed.cli import main
main()
"""


def refusal_under_a_cap(*arguments, **options):
    command = [sys.executable, "-c", CAPPED, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=60, **options)
    assert done.returncode == 2, done.stderr
    return done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
class TestUnderAMemoryCap:
    def test_an_endless_line(self):
        endless = "import os\nwhile True: os.write(1, b'a' * 65536)"
        with subprocess.Popen([sys.executable, "-c", endless], stdout=subprocess.PIPE) as writer:
            try:
                said = refusal_under_a_cap("trace", "/dev/stdin", stdin=writer.stdout)
            finally:
                writer.kill()
        assert "line 1 is over the limit of 1,000,000 bytes" in said

    def test_a_compression_bomb(self, tmp_path):
        (tmp_path / "bomb").write_bytes(zstd.compress(b"1,A,1\n" * 10**6) * 10_000)
        assert "limit of 200 times its size" in refusal_under_a_cap("trace", tmp_path / "bomb")

    def test_a_trillion_objects(self, tmp_path):
        (tmp_path / "huge.toml").write_text(ZIPF.replace("objects = 200", f"objects = {10**12}"), "utf-8")
        said = refusal_under_a_cap("simulate", "huge.toml", cwd=tmp_path)
        assert "catalogue.objects" in said
        assert "8,388,606" in said
