"""The folder of ``--out``: checked before sampling, and replaced as a whole.

A hidden list in the folder says which files were written here, so that a later run removes those
and no others.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.whole_files import write_whole

FIT, REPORT = "fit.nc", "report.html"
_LIST = ".bayesmens.json"
_CSV_START = '\ufeff"'.encode()  # as `write_csv` begins, and a spreadsheet's own CSV does not
# The files that Excel and LibreOffice keep beside one that they have open.
_LOCKS = ("~${}", ".~lock.{}#")


@dataclass
class OutputFolder:
    """New files are drafted in a folder of their own, and `publish` moves them in together."""

    path: Path
    inputs: Sequence[Path]
    drafts: Path
    parts: dict[str, str] = field(default_factory=dict)

    def draft(self, name: str, part: str = "fit") -> Path:
        """Where to write a file. ``part`` is "fit", or the model file's section that it is from."""
        self.refuse_to_replace(name)
        self.parts[name] = part
        return self.drafts / name

    def refuse_to_replace(self, *names: str) -> None:
        """Refuse a name that an input or a folder has, or a file that a program holds open."""
        for target in (self.path / name for name in names):
            if self._is_input(target):
                raise DataError(f"Writing {target} would replace an input. Choose another --out.")
            if target.is_dir():
                raise DataError(f"{target} is a folder, and a result has that name. Move it.")
            _refuse_if_open(target)

    def publish(self, only: str | None = None) -> None:
        """Move the drafts in, and remove what earlier runs wrote: all, or ``only`` one part."""
        listed = _listed(self.path)
        stale = [
            name
            for name, (part, _) in listed.items()
            if only in (None, part)
            and name not in self.parts
            and not self._is_input(self.path / name)
        ]
        self.refuse_to_replace(*self.parts, *stale)
        kept = {name: entry for name, entry in listed.items() if name not in stale}
        drafted = {name: (part, _digest(self.drafts / name)) for name, part in self.parts.items()}
        write_whole(self.drafts / _LIST, json.dumps(kept | drafted, indent=1).encode())
        for name in [*drafted, _LIST]:
            if name not in (*listed, _LIST):
                _set_aside_if_foreign(self.path / name)
            os.replace(self.drafts / name, self.path / name)
        edited = [name for name in stale if _digest(self.path / name) != listed[name][1]]
        for name in set(stale) - set(edited):
            (self.path / name).unlink()
        if not listed and FIT in drafted:  # the first release kept no list
            edited += [name for name in _written_before(self.path) if name not in drafted]
        if edited:
            warn(
                f"{self.path} still has {listing(edited, 30)}, which may be from an earlier run. "
                "They are left because they may hold work of yours."
            )

    def _is_input(self, target: Path) -> bool:
        return target.exists() and any(target.samefile(file) for file in self.inputs)


@contextmanager
def output_folder(path: Path | None, inputs: Sequence[Path]) -> Iterator[OutputFolder | None]:
    """The folder, made and checked. Drafts that are not published are removed at the end."""
    if path is None:
        yield None
        return
    path = path.expanduser()
    if path.exists() and not path.is_dir():
        raise DataError(f"--out takes a folder, and {path} is a file.")
    path.mkdir(parents=True, exist_ok=True)
    for name in _listed(path) or _written_before(path):
        _refuse_if_open(path / name)
    try:
        drafts = tempfile.TemporaryDirectory(prefix=".bayesmens-", dir=path)
    except OSError as error:
        raise DataError(f"--out cannot write in {path}: {error.strerror}.") from None
    with drafts as name:
        yield OutputFolder(path, inputs, Path(name))


def _listed(folder: Path) -> dict[str, tuple[str, str]]:
    """The part and the digest of each file of ours that is still there."""
    with suppress(OSError, ValueError, TypeError, AttributeError):  # no list, or a damaged one
        entries = json.loads((folder / _LIST).read_bytes())
        present = {file.name for file in folder.iterdir() if file.is_file()}
        return {name: (part, digest) for name, (part, digest) in entries.items() if name in present}
    return {}


def _written_before(folder: Path) -> list[str]:
    return sorted(file.name for file in folder.glob("*.csv") if _looks_like_ours(file))


def _looks_like_ours(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        if file.suffix == ".csv":
            return opened.read(len(_CSV_START)) == _CSV_START
        return b"bayesmens" in opened.read()


def _set_aside_if_foreign(file: Path) -> None:
    if file.exists() and not _looks_like_ours(file):
        names = (file.with_stem(f"{file.stem} ({number})") for number in count(1))
        free = next(name for name in names if not name.exists())
        file.rename(free)
        warn(f"{file} was not written by bayesmens, and a result has its name. It is now {free}.")


def _refuse_if_open(file: Path) -> None:
    if not file.is_file():
        return
    remedy = "Close it, or choose another --out."
    for lock in (file.with_name(pattern.format(file.name)) for pattern in _LOCKS):
        if lock.exists():
            raise DataError(f"{file} is open in a spreadsheet, as {lock.name} shows. {remedy}")
    try:
        file.open("r+b").close()
    except PermissionError:  # as on Windows, where Excel locks what it has open
        raise DataError(f"{file} is open in another program, or read-only. {remedy}") from None


def _digest(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()
