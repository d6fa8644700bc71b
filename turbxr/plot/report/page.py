"""Reading a result, and writing its page."""

import html
import os
from pathlib import Path

import xarray as xr

from turbxr.io.atomic import replacing


def write_report(
    result: xr.Dataset | str | os.PathLike[str], target: str | os.PathLike[str] | None = None
) -> Path:
    """Write one self-contained HTML page about a result."""
    page = Path(target) if target else Path(str(result)).with_suffix(".html")
    ds = result if isinstance(result, xr.Dataset) else xr.load_dataset(result)
    with replacing(page) as partial:
        partial.write_text(f"<pre>{html.escape(repr(ds))}</pre>", "utf-8")
    return page
