"""Reading request traces.

A file is unpacked (`_unpack`) and becomes blocks of lines (`_lines`). The format that recognises the first
lines cuts each block into cells; the binary formats have records in place of lines. Two steps shared by
all formats (`_filter`, `_normalise`) make a `Trace` of those.

oracleGeneral:

The file is a run of 24-byte little-endian records with no header.

- 4, unsigned. Field: Time. Read as: Seconds.
- 8, unsigned. Field: Object id. Read as: Its decimal digits.
- 4, unsigned. Field: Size. Read as: Bytes.
- 8, signed. Field: Number of the object's next request. Read as: Only checked: -2 to 2^35, or 2^63 - 1.

A file that ends inside a record, or has a record that fails the check, is refused.

Adding a format:

A dialect, or a format that one regular expression describes, is one entry in `testbed/traces/dialects.toml`
and one sample in `tests/testbed/traces/samples.toml`. For any other text format, write a module in
`testbed/traces/_formats/` whose `recognise` looks at the first lines and returns a `Layout`, and call it from
`_recognise` in `_read.py`. The layout only cuts lines into cells, and `_filter.py` and `_normalise.py` apply
the rules above.
"""

from testbed.traces._analysis import describe, logged_rates
from testbed.traces._columns import choices_of
from testbed.traces._keys import KeyChoice, check_pattern
from testbed.traces._model import Trace
from testbed.traces._read import read_trace

__all__ = ["KeyChoice", "Trace", "check_pattern", "choices_of", "describe", "logged_rates", "read_trace"]
