"""Writing a file or folder whole or not at all (an atomic write), by one process at a time.

`whole` does both steps. `locked` keeps other writers away; the system frees the lock when its process ends, even if
that is killed. `drafted` has the caller write a draft, which takes the real one's place only once it is complete.
"""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from simcrime.errors import InputError, refusal, warn

_INSIDE = ".simcrime."  # starts the names of working files that are kept inside their destination
_NO_SPACE = "Free some disk space, or choose another folder."
_NOT_ALLOWED = "Choose a place where you may write, or close any program that has it open."
_REMEDIES = dict.fromkeys([errno.ENOSPC, errno.EDQUOT, errno.EFBIG], _NO_SPACE)
_REMEDIES |= dict.fromkeys([errno.EACCES, errno.EPERM, errno.EROFS], _NOT_ALLOWED)


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """Yield the draft's path. Meanwhile any other process that tries to write there is refused."""
    with locked(path), drafted(path) as draft:
        yield draft


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other writers from a path. Folders that are made to hold it go again if nothing is written."""
    path = path.resolve()
    with ExitStack() as stack:
        try:
            for parent in [each for each in reversed(path.parents) if not each.exists()]:
                parent.mkdir(exist_ok=True)
                stack.callback(_remove_if_empty, parent)
            stack.enter_context(_holding(_scratch(path, "lock")))
        except Timeout:
            remedy = "Wait for it to finish, or stop it, or choose another place."
            raise refusal(path, "Another SimCrime run is writing here.", remedy) from None
        except OSError as error:
            raise _write_failure(path, error) from error
        yield


@contextmanager
def _holding(file: Path) -> Iterator[None]:
    """Hold the system's lock on a file, and remove the file afterwards. Raise `Timeout` if another writer holds it."""
    file.touch()  # a place that cannot be written fails here, so an error below is about locks alone
    lock = FileLock(file, blocking=False, fallback_to_soft=False)  # a soft lock can outlive a run that is killed
    try:
        lock.acquire()
    except Timeout:  # which is an OSError too
        raise
    except OSError as error:
        warn([f"{file.parent}: This disk has no locks ({error.strerror}). Let only one run write here at a time."])
    try:
        yield
    finally:
        # Remove the file while it is still locked, or the next writer's lock could go with it.
        with suppress(OSError):  # Windows removes no open file, and there `release` does so
            file.unlink()
        lock.release()


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Do as `whole` does, for a caller that holds the lock."""
    path = path.resolve()
    draft, old = _scratch(path, "draft"), _scratch(path, "old")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if old.exists() and not path.exists():  # an earlier run was killed between the two renames
            old.rename(path)
        _remove(draft)
        yield draft
        _remove(old)
        _put_in_place(draft, path, old)
        _remove(old)
    except OSError as error:
        raise _write_failure(path, error) from error
    finally:
        with suppress(OSError):
            _remove(draft)


def _put_in_place(draft: Path, path: Path, old: Path) -> None:
    """Rename the draft to `path`. A folder cannot be renamed over another, so the earlier one is moved to `old`."""
    if not (draft.is_dir() and path.is_dir()):
        draft.replace(path)
    elif draft.parent == path or _is_working_folder(path):
        _exchange_contents(draft, path)
    else:
        try:
            _rename_all([(path, old), (draft, path)])
        except OSError as error:
            if error.errno not in (errno.EBUSY, errno.EXDEV):  # a bind mount looks like any folder, until it is moved
                raise
            _exchange_contents(draft, path)


def _is_working_folder(path: Path) -> bool:
    """Say whether the program runs in a folder. Renaming that folder would strand the user's shell."""
    with suppress(OSError):
        return path.samefile(".")
    return False


def _exchange_contents(draft: Path, folder: Path) -> None:
    """Swap what a folder holds for what the draft holds, where the folder itself must stay."""
    new, old = _inside(folder, "draft"), _inside(folder, "old")
    try:
        if draft != new:
            _remove(new)
            shutil.move(draft, new)
        _remove(old)
        old.mkdir()
        outgoing = [(entry, old / entry.name) for entry in folder.iterdir() if not is_scratch(entry.name)]
        incoming = [(entry, folder / entry.name) for entry in new.iterdir()]
        _rename_all(outgoing + incoming)
        _remove(old)
    finally:
        _remove(new)
        _remove_if_empty(old)


def _rename_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or none."""
    with ExitStack() as undoing:
        for source, target in moves:
            source.rename(target)
            undoing.callback(target.rename, source)
        undoing.pop_all()


def is_scratch(name: str) -> bool:
    """Say whether an entry of a folder is a lock, draft or other working file, or the disk's own."""
    return name.startswith(_INSIDE) or name == "lost+found"


def beside(folder: Path, role: str) -> Path:
    """Return FOLDER.ROLE, or a place inside the folder if nothing can go beside it."""
    sibling = folder.with_name(f"{folder.name}.{role}")
    return _inside(folder, role) if _stands_alone(folder) and not sibling.exists() else sibling


def _scratch(path: Path, role: str) -> Path:
    """Return the hidden path of a working file, whose `role` is 'lock', 'draft' or 'old'."""
    return _inside(path, role) if _stands_alone(path) else path.with_name(f".{path.stem}.{role}{path.suffix}")


def _stands_alone(path: Path) -> bool:
    """Say whether a folder can have nothing put beside it, as a mounted disk or a container's volume cannot."""
    return path.is_dir() and (path.is_mount() or not os.access(path.parent, os.W_OK))


def _inside(folder: Path, role: str) -> Path:
    return folder / f"{_INSIDE}{role}"


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _write_failure(path: Path, error: OSError) -> InputError:
    problem = f"It could not be written ({error.strerror or error}). Earlier results are as they were."
    return refusal(path, problem, _REMEDIES.get(error.errno or 0, "Check the path, or choose another."))
