"""The record of which files a batch wrote, by which it replaces no other.

Each subject has a ledger of its own, and the folder's tables share one. A ledger lists its files with their
digests, so a file that someone has changed since is theirs. New files are made in a hidden folder, entered in
the ledger, and only then moved to their places. So a process that is killed leaves no file unaccounted for.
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

MEMORY = ".mdrgui-batch"


def key_for(name: str) -> str:
    """Names the files in the folder's memory that are about the output of this name."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:24]


class Ledger:
    def __init__(self, folder: Path, key: str) -> None:
        self._folder, self._key, self._path = folder, key, folder / MEMORY / f"{key}.written"
        # The system frees it when its holder dies. All that changes the files or the ledger is done under it.
        lock = folder / MEMORY / f"{key}.lock"
        if lock.is_symlink():  # git-annex has taken it into its store
            lock.unlink(missing_ok=True)
        self.lock = FileLock(lock)

    def _entries(self) -> dict[Path, list[str]]:
        """A damaged ledger claims nothing."""
        try:
            return {
                self._folder / name: list(seen) for name, seen in json.loads(self._path.read_bytes()).items()
            }
        except (OSError, ValueError, TypeError, AttributeError):
            return {}

    def _store(self, entries: dict[Path, list[str]]) -> None:
        names = {path.relative_to(self._folder).as_posix(): seen for path, seen in entries.items()}
        write_text(self._path, json.dumps(names))

    def lists(self, path: Path) -> bool:
        return path in self._entries()

    def may_replace(self, path: Path) -> bool:
        return not os.path.lexists(path) or (
            path.is_file() and digest_of(path) in self._entries().get(path, ())
        )

    def check(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if not self.may_replace(path):
                cause = (
                    "it has been changed since a batch wrote it"
                    if self.lists(path)
                    else "no batch wrote it here"
                )
                raise InputError(f"{path}: {cause}; move it away, or give --force to replace it")

    def adopt(self, paths: Iterable[Path]) -> None:
        """Enter files that are known in another way to be a batch's, as those of earlier releases are."""
        if found := {
            path: [digest_of(path)] for path in paths if not self.may_replace(path) and path.is_file()
        }:
            self._store(self._entries() | found)

    def _publish(self, stage: Path, main: Path, force: bool, sweep: bool) -> None:
        """Older files go first and the main one comes next, so that it is never seen beside outdated ones."""
        staged = {main.with_name(path.name): path for path in sorted(stage.iterdir())}
        if not force:
            self.check(staged)
        own = [path for path in staged if path.name.startswith(f"{split_name(main)[0]}.") and path != main]
        own += [main.with_name(second.name)] if (second := second_file_of(stage / main.name)) else []
        entries, new = self._entries(), {path: [digest_of(made)] for path, made in staged.items()}
        self._store(entries | {path: [*entries.get(path, ()), *seen] for path, seen in new.items()})
        outdated = [path for path in entries if sweep and path not in (main, *own)]
        for path in filter(self.may_replace, outdated):
            path.unlink(missing_ok=True)
        for path in dict.fromkeys([*own, *[main] * (main in staged), *staged]):
            with about(path), replacing(path) as temporary:
                shutil.move(staged[path], temporary)
        self._store({path: seen for path, seen in entries.items() if path not in outdated} | new)

    @contextmanager
    def staging(self, main: Path, force: bool, sweep: bool = False) -> Iterator[Path]:
        """A folder whose files then take their places beside `main`. `sweep` removes earlier runs' files."""
        stage = main.with_name(f".{self._key}.part")
        shutil.rmtree(stage, ignore_errors=True)  # that a killed process left
        stage.mkdir()
        try:
            yield stage
            self._publish(stage, main, force, sweep)
        except InputError as error:
            raise InputError(str(error).replace(str(stage), str(main.parent))) from error
        except OSError as error:
            if error.errno and error.filename:
                name = str(error.filename).replace(f"{os.sep}{stage.name}", "")
                raise OSError(error.errno, error.strerror, name) from error
            raise
        finally:
            shutil.rmtree(stage, ignore_errors=True)
