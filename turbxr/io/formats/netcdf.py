"""Opening NetCDF safely from any thread, packing or place."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from turbxr.errors import InputError
from turbxr.io.cf import NETCDF_LOCK
from turbxr.io.paths import is_url
from turbxr.io.source import Source

#: What the netCDF library, and code that trusts a damaged header, can raise.
_DAMAGE = (OSError, RuntimeError, ValueError, LookupError, AttributeError, TypeError, OverflowError)


def is_netcdf(head: bytes) -> bool:
    """Return whether a file begins as classic NetCDF or as HDF5."""
    return head.startswith((b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF"))


@contextmanager
def open_netcdf(source: Source) -> Iterator[Any]:
    """Yield a ``netCDF4.Dataset`` while holding the library's lock."""
    import netCDF4

    content = None if source.seekable and not is_url(source.path) else source.read()
    try:
        name = source.path if content is None else "memory"
        with NETCDF_LOCK, netCDF4.Dataset(name, memory=content) as file:
            yield file
    except InputError:
        raise
    except _DAMAGE as error:
        raise source.error(f"it cannot be read as NetCDF ({error}); copy it again") from None
