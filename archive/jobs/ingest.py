"""Files into the archive, one transaction a file."""

import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path

from archive import formats
from archive.errors import FileError, StoreError
from archive.formats.content import TextOptions, load
from archive.jobs.file_run import FileOutcome, FileRun, Progress, file_run, shown
from archive.store import fields, sources
from archive.store.database import Location


def ingest(
    location: Location,
    paths: Iterable[str | os.PathLike[str]],
    dataset: str,
    reader: str | None = None,
    options: TextOptions | None = None,
    progress: Progress | None = None,
) -> FileRun:
    """A file that cannot be read is recorded and passed over. A failing database ends the run."""
    if reader:
        formats.require_reader(reader)
    options = options or TextOptions()
    settings = {"reader": reader} | asdict(options)
    with file_run(location, "ingest", dataset, paths, settings, progress) as run:
        for path, file in run.files:
            _ingest_file(run, path, replace(file, reader=reader), options)
    return run


def _ingest_file(run: FileRun, path: Path, file: sources.SourceFile, options: TextOptions) -> None:
    try:
        content = load(path, options)
        file = replace(file, sha256=content.sha256)
        with run.database.reading() as connection:
            is_stored = sources.is_stored(connection, file)
            has_moved = is_stored and fields.has_moved(
                connection, file.dataset_id, content.sha256, file.path
            )
        if has_moved:
            with run.database.writing() as connection:
                fields.relink(connection, file.dataset_id, content.sha256, file.path)
        if is_stored:
            return run.add(FileOutcome(shown(path), "unchanged"))
        reader = file.reader or formats.recognise(content)
        file = replace(file, reader=reader)
        batch = formats.read(content, reader)
    except FileError as error:
        return run.fail(path, file, error)
    try:
        with run.database.writing() as connection:
            written = sources.write_source(connection, file, batch)
    except StoreError as error:
        raise StoreError(f"{shown(path)} was not stored. {error}") from error
    return run.add_written(path, file, batch, written)
