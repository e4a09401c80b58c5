"""Files and the members of archives as batches, each read while the one before it is stored."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from archive import formats
from archive.errors import FileError
from archive.formats.containers import members_of
from archive.formats.content import Content, TextOptions, load
from archive.formats.isolation import Isolated
from archive.jobs.file_run import shown
from archive.model import Batch

_Parsed = tuple[str | None, Batch | FileError]


@dataclass(frozen=True)
class Reading:
    path: Path
    member: str | None = None
    further_members: tuple[str, ...] = ()  # told with the first of an archive
    sha256: str | None = None
    reader: str | None = None
    result: Batch | FileError | None = None  # None if it is stored already

    def within(self, path: object) -> str:
        return shown(path if self.member is None else f"{path}::{self.member}")

    @property
    def label(self) -> str:
        return self.within(self.path)


@contextmanager
def read_files(
    paths: Iterable[Path],
    chosen: formats.Chosen | None,
    options: TextOptions,
    is_stored: Callable[[Reading], bool],
) -> Iterator[Iterator[Reading]]:
    with Isolated(partial(_parse, chosen)) as worker, closing(_loaded(paths, options)) as loaded:
        yield _one_ahead(loaded, worker, is_stored)


def _parse(chosen: formats.Chosen | None, content: Content) -> _Parsed:
    try:
        chosen = chosen or formats.choose(formats.recognise(content))
        return chosen.name, formats.read(content, chosen)
    except FileError as error:
        return chosen.name if chosen else None, error


def _loaded(
    paths: Iterable[Path], options: TextOptions
) -> Generator[tuple[Reading, Content | None], None, None]:
    def attempt(
        reading: Reading, load_it: Callable[[TextOptions], Content]
    ) -> tuple[Reading, Content | None]:
        try:
            content = load_it(options)
        except FileError as error:
            return replace(reading, result=error), None
        return replace(reading, sha256=content.sha256), content

    for path in paths:
        try:
            with members_of(path) as members:
                if members is None:
                    yield attempt(Reading(path), partial(load, path))
                    continue
                further = tuple(each.name for each in members[1:])
                for member in members:
                    yield attempt(Reading(path, member.name, further), member.load)
                    further = ()
        except FileError as error:
            yield Reading(path, result=error), None


def _one_ahead(
    loaded: Iterable[tuple[Reading, Content | None]],
    worker: Isolated[_Parsed],
    is_stored: Callable[[Reading], bool],
) -> Iterator[Reading]:
    waiting = None
    for reading, content in loaded:
        done: list[Reading] = [_collected(waiting, worker)] if waiting else []
        waiting = reading if content and not is_stored(reading) else None
        if content and waiting:
            worker.submit(content)
        yield from done if waiting else [*done, reading]
    if waiting:
        yield _collected(waiting, worker)


def _collected(reading: Reading, worker: Isolated[_Parsed]) -> Reading:
    result: Batch | FileError
    try:
        reader, result = worker.result()
    except FileError as error:
        reader, result = None, error
    if isinstance(result, FileError):
        worker.distrust()
    elif reading.member and result.fields and result.content is None:
        result = FileError("an analysis of this size is read from its own path; unpack it first")
    return replace(reading, reader=reader, result=result)
