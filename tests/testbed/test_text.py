import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.text import decode_blocks, decode_text

PATH = Path("mine.txt")
TEXT = "site = 'Zürich'\nprice = '5 €'\n"
ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize(("encoding", "mark"), [("utf-8", ""), *((each, "\ufeff") for each in ENCODINGS)])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_unicode_reads_the_same_however_saved(encoding, mark, newline, caplog):
    assert decode_text((mark + TEXT.replace("\n", newline)).encode(encoding), PATH) == TEXT
    assert not caplog.text


def test_a_legacy_code_page_is_read_with_a_warning(caplog):
    assert decode_text(TEXT.encode("cp1252"), PATH) == TEXT
    assert "mine.txt is not UTF-8" in caplog.text


@pytest.mark.parametrize("text", ["é", "Bogotá", "a,Köln\n", "“Besançon” €"])
def test_a_short_sample_of_windows_1252_is_not_taken_for_another_code_page(text):
    assert decode_text(text.encode("cp1252"), PATH) == text


def test_a_late_stray_byte_garbles_nothing_and_keeps_names_apart():
    pieces = ["Zürich\n".encode(), b"a\n", b"caf\xe9 caf\xe8"]
    assert "".join(decode_blocks(pieces, PATH)) == "Zürich\na\ncaf\\xe9 caf\\xe8"


def test_an_empty_file_is_empty_text():
    assert decode_text(b"", PATH) == ""


@pytest.mark.parametrize(
    ("data", "cause"), [(bytes(range(256)), "binary"), (TEXT.encode("utf-16-le"), "UTF-8")]
)
def test_what_is_not_text_is_refused(data, cause):
    with pytest.raises(InputError, match=f"mine.txt.*{cause}"):
        decode_text(data, PATH)


@given(st.text("aé€😀\r\n"), st.sampled_from(ENCODINGS), st.integers(4, 9))
def test_pieces_may_end_anywhere(text, encoding, step):
    data = ("\ufeff" + text).encode(encoding)
    pieces = [data[i : i + step] for i in range(0, len(data), step)]
    assert "".join(decode_blocks(pieces, PATH)) == text.replace("\r\n", "\n").replace("\r", "\n")


def test_polars_is_not_imported():
    code = "import sys, testbed.text; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
