"""Campbell Scientific TOA5, also as a spreadsheet or an editor has saved it again."""

import re

from turbxr.io.formats.delimited import open_table
from turbxr.io.options import StationOptions
from turbxr.io.source import Source
from turbxr.io.text.lines import decode
from turbxr.io.text.table import TableReader

_FIRST_LINE = re.compile(r"""\s*["']?TOA5["']?\s*([,;\t|])\s*(?:"([^"]*)"|([^,;\t|]*))""", re.I)
#: The units row of a file that has lost its first line.
_UNITS_ROW = re.compile(rb"""[\r\n]"?TS"?[,;\t]"?(RN|m/s)""")


def _first_line(head: bytes) -> tuple[int, str] | None:
    """Return the number of lines up to the TOA5 line, and the station's name in it."""
    for number, line in enumerate(head[:2000].splitlines()[:10], 1):
        if match := _FIRST_LINE.match(decode(line)):
            return number, (match[2] or match[3] or "").strip(" '")
    return None


def recognises(source: Source, head: bytes) -> bool:
    """Return whether the file has TOA5's first line or its units row."""
    return bool(_first_line(head) or _UNITS_ROW.search(head))


def open_file(source: Source, head: bytes, options: StationOptions) -> TableReader:
    """Open a TOA5 file. Its stamps close their interval."""
    skip, logger = _first_line(head) or (0, "")
    return open_table(
        source, head, options, skip=skip, format="toa5", closed="right", logger=logger
    )
