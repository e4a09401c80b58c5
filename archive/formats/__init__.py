"""File formats: each reader turns the content of one file into a Batch."""

from typing import Protocol

from archive.errors import FileError, UsageError
from archive.formats import analysis, harp, infrared, mls, shadoz, table, woudc
from archive.formats.content import Content
from archive.model import Batch


class Reader(Protocol):
    """A module of this package."""

    def recognises(self, content: Content) -> bool: ...

    def read(self, content: Content) -> Batch: ...


# Tried in order; the plain table is the least particular, so it is last.
READERS: dict[str, Reader] = {
    "mls": mls,
    "infrared": infrared,
    "harp": harp,
    "analysis": analysis,
    "woudc": woudc,
    "shadoz": shadoz,
    "csv": table,
}


def require_reader(name: str) -> None:
    if name not in READERS:
        raise UsageError(f"There is no reader {name!r}. The readers are {', '.join(READERS)}.")


def recognise(content: Content) -> str:
    for name, reader in READERS.items():
        if reader.recognises(content):
            return name
    kind = "text with no heading row that names time, position and pressure or altitude"
    if content.is_netcdf:
        kind = "netCDF or HDF5, but not Aura MLS, HARP or an analysis (harpconvert may convert it)"
    elif not content.is_text:
        kind = "binary"
    raise FileError(f"format not recognised: it is {kind}. The readers are {', '.join(READERS)}")


def read(content: Content, reader: str) -> Batch:
    try:
        batch = READERS[reader].read(content)
    except FileError:
        raise
    except Exception as error:
        # HDF and netCDF report damage by many types, and one file must not end a night's run.
        raise FileError(f"damaged, or not {reader}: {type(error).__name__}: {error}") from error
    if not (batch.profiles or batch.fields or batch.cloud_indices):
        raise FileError("it holds no profile with a value")
    return batch
