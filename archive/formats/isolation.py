"""Reading in a child process, since damaged files can crash or hang the HDF libraries."""

import faulthandler
import gc
import os
import shutil
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing import Pipe
from typing import Any, Generic, NoReturn, Self, TypeVar

from archive.errors import FileError
from archive.formats import limits
from archive.formats.content import HDF5_SIGNATURE, Content

Result = TypeVar("Result")

# A larger file is handed over by a new fork, which copies nothing.
_LARGEST_SENT = 64 * 2**20
# Another thread's child must not inherit this one's pipe, or a half-imported module.
_FORKING = threading.Lock()


class Isolated(Generic[Result]):
    """Applies `work` to one file at a time, while the caller does something else.

    One child serves many files, so that its imports are paid once. A spawned one would import the
    user's script again, so where there is no fork (Windows) the work is done in this process.
    """

    def __init__(self, work: Callable[[Content], Result]) -> None:
        self._work = work
        self._child: int | None = None
        self._content = Content(b"")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def submit(self, content: Content) -> None:
        self._content = content
        if not hasattr(os, "fork"):
            return
        if self._child and len(content.data) <= _LARGEST_SENT:
            with suppress(OSError):
                return self._pipe.send(content)
        self._stop()
        self._start()

    def result(self) -> Result:
        if self._child is None:
            return self._work(self._content)
        try:
            result = self._pipe.recv()
        except (EOFError, OSError):
            raise FileError(self._cause_of_death(self._stop())) from None
        if isinstance(result, Exception):
            raise result
        return result

    def distrust(self) -> None:
        """After a failure, which may have corrupted a library's memory."""
        if not self._content.is_text:
            self._stop()

    def _start(self) -> None:
        self._scratch = tempfile.mkdtemp(prefix="limbase-")
        with _FORKING, warnings.catch_warnings():
            # Python warns of forking beside threads; the child uses none of theirs.
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            if self._content.data.startswith(HDF5_SIGNATURE):
                import_module("h5py")  # here, so that later children have it
            self._pipe, far_end = Pipe()
            self._child = os.fork()
            if not self._child:
                self._serve(far_end)
            far_end.close()

    def _serve(self, pipe: Any) -> NoReturn:
        try:
            gc.freeze()  # collecting an inherited database connection would close it
            faulthandler.disable()
            self._pipe.close()
            tempfile.tempdir = self._scratch
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            content = self._content
            while True:
                # The alarm ends a loop inside a C library too, even if the parent is gone.
                signal.alarm(limits.seconds_to_read(len(content.data)))
                result = self._attempt(content)
                signal.alarm(0)
                pipe.send(result)
                content = pipe.recv()
        finally:
            os._exit(1)

    def _attempt(self, content: Content) -> Result | FileError:
        try:
            return self._work(content)
        except FileError as error:
            return error
        except Exception as error:
            return FileError(f"it could not be read: {type(error).__name__}: {error}")

    def _stop(self) -> int:
        """The child's exit code, which is negative for a signal."""
        if self._child is None:
            return 0
        child, self._child = self._child, None
        self._pipe.close()
        status = 0
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(child, signal.SIGKILL)
            status = os.waitpid(child, 0)[1]
        shutil.rmtree(self._scratch, ignore_errors=True)
        return os.waitstatus_to_exitcode(status)

    def _cause_of_death(self, code: int) -> str:
        if code == -signal.SIGALRM:
            seconds = limits.seconds_to_read(len(self._content.data))
            return f"reading it passed the limit of {seconds} s, so it is likely damaged"
        how = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        return f"its reader crashed ({how}): it is damaged, or too large for the memory"
