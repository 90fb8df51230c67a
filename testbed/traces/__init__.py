"""Reading request traces. The rules and formats are in docs/traces.md.

A file is unpacked (`_unpack`) and becomes blocks of lines (`_lines`). The format that recognises the first
lines cuts each block into cells; the binary formats have records in place of lines. Two steps shared by
all formats (`_filter`, `_normalise`) make a `Trace` of those.
"""

from testbed.traces._analysis import describe, logged_rates
from testbed.traces._columns import choices_of
from testbed.traces._keys import KeyChoice, check_pattern
from testbed.traces._model import Trace
from testbed.traces._read import read_trace

__all__ = ["KeyChoice", "Trace", "check_pattern", "choices_of", "describe", "logged_rates", "read_trace"]
