"""Reading request traces. The rules and formats are in docs/traces.md.

A file becomes batches of lines (`_lines`). A format that recognises the first lines (`_clf`, `_table`)
cuts each batch into cells, and one step shared by all formats (`_normalise`) makes a `Trace` of those.
The one binary format (`_oracle_general`) has records in place of lines.
"""

from testbed.traces._model import Trace
from testbed.traces._read import read_trace

__all__ = ["Trace", "read_trace"]
