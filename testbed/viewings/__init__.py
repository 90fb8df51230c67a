"""Turns a log of segmented video back into its viewings, by the rules in docs/reference/traces.md.

`_rows` says who asked. `_files` says what each file is, by its name, and `_titles` which of them belong
together. `_pieces` gives each segment its place in its title. `_grouping` then follows each viewer through
the log, and `_plays` finds what each viewing played, and for how long.
"""

from testbed.viewings._find import find_viewings
from testbed.viewings._model import KNOWN_FILES, NAME_THE_LAYOUT, NotUnderstoodError, Role, Viewings

__all__ = ["KNOWN_FILES", "NAME_THE_LAYOUT", "NotUnderstoodError", "Role", "Viewings", "find_viewings"]
