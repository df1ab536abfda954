"""Where the command's output goes: streams that may close, and files that must not be lost."""

import errno
import io
import os
import re
import shutil
import stat
import sys
import uuid
from pathlib import Path
from typing import TextIO

STANDARD = Path("-")
# Characters that a terminal would act on, or that reorder the text around them.
_ACTIVE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Terminal(io.TextIOBase):
    """A standard stream that shows control characters as text, and outlives its reader."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.failure: OSError | None = None
        """Why output was lost, if not because the reader had gone."""

    def write(self, text: str) -> int:
        shown = _ACTIVE.sub(lambda match: ascii(match[0])[1:-1], text)
        if self._stream is not None:
            # A name from a file may have letters that the stream's encoding lacks.
            code = self._stream.encoding or "utf-8"
            try:
                self._stream.write(shown.encode(code, "backslashreplace").decode(code))
                self._stream.flush()
            except OSError as error:
                self.failure = None if error.errno in (errno.EPIPE, errno.EBADF) else error
                # Without this, Python would complain again as it flushes at exit.
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
                self._stream = None
        return len(text)


def is_stdout(path: Path) -> bool:
    """Whether `path` is ``-``, or leads to the file that standard output is."""
    try:
        return path == STANDARD or os.path.samestat(path.stat(), os.fstat(1))
    except OSError:
        return False


def _is_stream(path: Path) -> bool:
    """Whether it must be written to and not replaced, as a pipe, a device or an open descriptor must."""
    names_descriptor = re.match(r"/dev/(std|fd/)|/proc/\w+/fd/", path.absolute().as_posix())
    return path.exists() and (bool(names_descriptor) or not path.is_file() or is_stdout(path))


def obstacle(path: Path) -> str | None:
    """Why `path` cannot be written, if that can be told beforehand."""
    if path == STANDARD:
        return None
    folder = Path(os.path.realpath(path)).parent
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        mode = stat.S_IFREG | stat.S_IWUSR
    if stat.S_ISDIR(mode):
        return "is a folder"
    if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or is_stdout(path)):
        return "is not a file, a pipe or a terminal"
    # The superuser may write anything, but a file that nobody may write is still meant to be kept.
    if path.exists() and not (os.access(path, os.W_OK) and mode & 0o222):
        return "is read-only"
    if _is_stream(path):
        return None
    if not folder.is_dir():
        return "no such folder"
    try:
        probe = _draft(folder)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        return f"its folder cannot be written: {error.strerror}"
    return None


def _draft(folder: Path) -> Path:
    return folder / f".cqp{uuid.uuid4().hex}"


def write_text(path: Path, text: str) -> None:
    """Write to standard output, or as `write_bytes` does."""
    if is_stdout(path):
        sys.stdout.write(text)
    else:
        write_bytes(path, text.encode())


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file so that it appears whole or not at all, and keeps its mode. A stream is appended to."""
    target = Path(os.path.realpath(path))
    draft = _draft(target.parent)
    try:
        if _is_stream(path):
            with path.open("ab") as stream:
                stream.write(content)
            return
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                file.write(content)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        return
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
