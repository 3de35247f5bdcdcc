"""What solves need from the process that runs them: folders, child processes and Python sandboxes."""

import itertools
import shutil
import tempfile
import threading
import uuid
from contextlib import suppress
from pathlib import Path

from distrel.models.processes import Processes
from distrel.models.sandbox import Sandbox

NEARLY_FULL = 64 * 1024  # bytes


class Bench:
    """Solves work under `scratch`, or else in the run folder `home`, or else in a temporary folder."""

    def __init__(self, home: Path | None = None, scratch: Path | None = None) -> None:
        self.isolate = False  # run Python models in child processes
        self.processes = Processes()
        self.idle_sandboxes: list[Sandbox] = []
        self._home, self._scratch = home, scratch
        self._own: Path | None = None
        self._work: Path | None = None
        self._numbers = itertools.count()
        self._token = uuid.uuid4().hex[:6]
        self._lock = threading.Lock()

    def new_folder(self, label: str) -> Path:
        with self._lock:
            if self._work is None:
                if self._scratch or not self._home:
                    self._own = Path(tempfile.mkdtemp(prefix="distrel-", dir=self._scratch))
                root = self._own or self._home
                assert root is not None
                (root / "work").mkdir(exist_ok=True)
                self._work = root / "work"
        folder = self._work / f"{label}-{self._token}{next(self._numbers)}"
        folder.mkdir()
        return folder

    def keep(self, folder: Path, label: str) -> str:
        """Move a failed solve's folder out of the way. Returns its place, within the run folder if any."""
        failed = (self._home or folder.parents[1]) / "failed"
        failed.mkdir(exist_ok=True)
        kept = failed / (folder.name if (failed / label).exists() else label)
        shutil.move(folder, kept)
        return str(kept.relative_to(self._home) if self._home else kept)

    def close(self) -> None:
        self.processes.close()
        while self.idle_sandboxes:
            self.idle_sandboxes.pop().close()
        if self._own:
            shutil.rmtree(self._own / "work", ignore_errors=True)
            with suppress(OSError):  # it stays if it holds a failed solve
                self._own.rmdir()


def require_space(folder: Path) -> None:
    """Raises OSError if the disk or the quota is full, so that this is not taken for the solver's fault."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(NEARLY_FULL))
