"""Files into the archive, one transaction a file."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Literal

from archive import formats
from archive.errors import FileError, LimbaseError, StoreError, UsageError
from archive.formats.content import TextOptions, load
from archive.store import catalogue, runs, sources
from archive.store.database import Database, Location


@dataclass(frozen=True)
class FileOutcome:
    path: str
    outcome: Literal["stored", "unchanged", "failed"]
    reader: str | None = None
    profiles: int = 0
    levels: int = 0
    superseded: int = 0
    error: str | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class IngestReport:
    run_id: int
    files: list[FileOutcome]

    @property
    def totals(self) -> dict[str, int]:
        outcomes = [file.outcome for file in self.files]
        totals = {name: outcomes.count(name) for name in ("stored", "unchanged", "failed")}
        for name in ("profiles", "levels", "superseded"):
            totals[name] = sum(getattr(file, name) for file in self.files)
        return totals


# Called after each file with its outcome, its number and the number of files.
Progress = Callable[[FileOutcome, int, int], None]


def ingest(
    location: Location,
    paths: Iterable[str | os.PathLike[str]],
    dataset: str,
    reader: str | None = None,
    options: TextOptions | None = None,
    progress: Progress | None = None,
) -> IngestReport:
    """A file that cannot be read is recorded and passed over. A failing database ends the run."""
    if not dataset.strip() or not dataset.isprintable():
        raise UsageError(f"{dataset!r} cannot be the name of a dataset.")
    if reader:
        formats.require_reader(reader)
    options = options or TextOptions()
    given = [Path(path) for path in paths]
    settings = {"dataset": dataset, "paths": [_text(path.absolute()) for path in given]}
    with Database(location, create=True) as database:
        files = [file for path in given for file in _files(path, Path(database.label))]
        with database.writing() as connection:
            dataset_id = catalogue.ensure_dataset(connection, dataset)
            run_id = runs.start_run(
                connection, "ingest", settings | {"reader": reader} | asdict(options)
            )
        report = IngestReport(run_id, [])
        try:
            for number, path in enumerate(files, 1):
                # Links are not followed to their target: the path is the one the user keeps.
                place = _text(path.parent.resolve() / path.name)
                file = sources.SourceFile(
                    dataset_id, run_id, _text(path.name), place, reader=reader
                )
                report.files.append(_ingest_file(database, path, file, options))
                if progress:
                    progress(report.files[-1], number, len(files))
        except BaseException as error:
            cause = str(error) if isinstance(error, LimbaseError) else type(error).__name__
            with suppress(StoreError):
                _finish(database, report, dataset, f"; stopped by {cause}")
            raise
        _finish(database, report, dataset)
    return report


def _finish(database: Database, report: IngestReport, dataset: str, stopped: str = "") -> None:
    totals = report.totals
    outcome = "interrupted" if stopped else "failed" if totals["failed"] else "done"
    counts = ", ".join(f"{totals[name]} {name}" for name in ("stored", "unchanged", "failed"))
    with database.writing() as connection:
        runs.finish_run(connection, report.run_id, outcome, f"{dataset}: {counts}{stopped}")


def _ingest_file(
    database: Database, path: Path, file: sources.SourceFile, options: TextOptions
) -> FileOutcome:
    shown = _text(path)
    try:
        content = load(path, options)
        file = replace(file, sha256=content.sha256)
        with database.reading() as connection:
            if sources.is_stored(connection, file):
                return FileOutcome(shown, "unchanged")
        reader = file.reader or formats.recognise(content)
        file = replace(file, reader=reader)
        batch = formats.read(content, reader)
    except FileError as error:
        sources.record_failure(database, file, _text(error.cause), error.line)
        return FileOutcome(shown, "failed", file.reader, error=_text(str(error)))
    try:
        written = sources.write_source(database, file, batch)
    except StoreError as error:
        raise StoreError(f"{shown} was not stored. {error}") from error
    if written is None:
        return FileOutcome(shown, "unchanged")
    return FileOutcome(
        shown,
        "stored",
        reader,
        profiles=sum(map(len, batch.profiles)),
        levels=sum(profiles.level_count for profiles in batch.profiles),
        superseded=written.superseded,
        notes=written.notes,
    )


def _files(path: Path, archive: Path) -> list[Path]:
    """The files under a folder in order of name, so that a later version wins."""
    if not path.is_dir():
        return [path]
    own = {Path(f"{archive.resolve()}{suffix}") for suffix in ("", "-wal", "-shm")}
    # An empty folder is reported like a bad file: a nightly job should hear of it.
    return [file for file in _walk(path, set()) if file.resolve() not in own] or [path]


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    seen.add(folder.resolve())
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError:
        yield folder
        return
    for entry in entries:
        if not entry.is_dir():
            yield entry
        elif entry.resolve() not in seen:
            yield from _walk(entry, seen)


def _text(name: object) -> str:
    """File names can hold bytes that no database takes as text."""
    return str(name).encode(errors="backslashreplace").decode().replace("\0", "")
