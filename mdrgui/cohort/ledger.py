"""Ledgers: the lists of the files that a batch wrote, which are the only files that it may replace.

Each subject has a ledger, and the folder's tables share one more. A ledger stores each file's SHA-256, so a
file that a user has changed since no longer counts as the batch's. New files are written to a hidden staging
folder, then entered in the ledger, and only then moved into place. A killed process therefore leaves no file
that the ledger does not list.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from mdrgui.formats.common.files import about, digest_of, replacing, write_text
from mdrgui.formats.registry import split_name
from mdrgui.writing.outputs import second_file_of
from mdrgui_engine.errors import InputError

MEMORY = ".mdrgui-batch"  # the hidden folder for the ledgers, locks and rows of an output folder


def key_for(name: str) -> str:
    """Return the stem of the row, ledger and lock files of the output with this relative path."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:24]


class Ledger:
    """The files that a batch wrote for one output or for the tables, with a lock that guards them."""

    def __init__(self, folder: Path, key: str) -> None:
        self._folder, self._key, self._path = folder, key, folder / MEMORY / f"{key}.written"
        # Held for every change to the ledger or its files. The system frees the lock if its holder dies.
        lock = folder / MEMORY / f"{key}.lock"
        if lock.is_symlink():  # git-annex has taken it into its store
            lock.unlink(missing_ok=True)
        self.lock = FileLock(lock)

    def _entries(self) -> dict[Path, list[str]]:
        """Return each listed file with the digests that it may have. A damaged ledger lists nothing."""
        try:
            stored = json.loads(self._path.read_bytes())
            return {self._folder / name: list(digests) for name, digests in stored.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            return {}

    def _store(self, entries: dict[Path, list[str]]) -> None:
        names = {path.relative_to(self._folder).as_posix(): digests for path, digests in entries.items()}
        write_text(self._path, json.dumps(names))

    def lists(self, path: Path) -> bool:
        return path in self._entries()

    def may_replace(self, path: Path) -> bool:
        """Return whether a path is free, or holds a file that a batch wrote and nobody has changed."""
        if not os.path.lexists(path):
            return True
        return path.is_file() and digest_of(path) in self._entries().get(path, ())

    def check(self, paths: Iterable[Path]) -> None:
        """Refuse the first of the paths that the batch may not replace."""
        for path in paths:
            if not self.may_replace(path):
                cause = "it was changed after a batch wrote it" if self.lists(path) else "no batch wrote it"
                raise InputError(f"{path}: {cause}; move it away, or give --force to replace it")

    def adopt(self, paths: Iterable[Path]) -> None:
        """Enter files that are known by other evidence to be a batch's, such as an earlier release's."""
        new = {path: [digest_of(path)] for path in paths if not self.may_replace(path) and path.is_file()}
        if new:
            self._store(self._entries() | new)

    def _publish(self, stage: Path, main: Path, force: bool, remove_outdated: bool) -> None:
        """Enter the staged files in the ledger, and move them into the folder of `main`.

        Outdated files are removed first. Then come the data files of `main`, `main` itself, and last the maps
        and sidecars. So a new `main` never appears beside outdated files.
        """
        staged = {main.with_name(path.name): path for path in sorted(stage.iterdir())}
        if not force:
            self.check(staged)
        parts = [path for path in staged if path.name.startswith(f"{split_name(main)[0]}.") and path != main]
        parts += [main.with_name(second.name)] if (second := second_file_of(stage / main.name)) else []
        entries, new = self._entries(), {path: [digest_of(file)] for path, file in staged.items()}
        self._store(entries | {path: [*entries.get(path, ()), *digests] for path, digests in new.items()})
        outdated = [path for path in entries if remove_outdated and path not in (main, *parts)]
        for path in filter(self.may_replace, outdated):
            path.unlink(missing_ok=True)
        for path in dict.fromkeys([*parts, *[main] * (main in staged), *staged]):
            with about(path), replacing(path) as temporary:
                shutil.move(staged[path], temporary)
        self._store({path: digests for path, digests in entries.items() if path not in outdated} | new)

    @contextmanager
    def staging(self, main: Path, force: bool, remove_outdated: bool = False) -> Iterator[Path]:
        """Yield a staging folder, whose files are moved into the folder of `main` when the block ends.

        `force` also replaces files that are not the batch's. `remove_outdated` deletes the other files that
        earlier runs wrote. Errors name the files' final paths.
        """
        stage = main.with_name(f".{self._key}.part")
        shutil.rmtree(stage, ignore_errors=True)  # a killed process may have left one
        stage.mkdir()
        try:
            yield stage
            self._publish(stage, main, force, remove_outdated)
        except InputError as error:
            raise InputError(str(error).replace(str(stage), str(main.parent))) from error
        except OSError as error:
            if error.errno and error.filename:
                name = str(error.filename).replace(f"{os.sep}{stage.name}", "")
                raise OSError(error.errno, error.strerror, name) from error
            raise
        finally:
            shutil.rmtree(stage, ignore_errors=True)
