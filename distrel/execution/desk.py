"""The driver's end of the relay: answers workers, and watches that there are any."""

import threading
import time
from collections.abc import Callable
from typing import Any

from distributed import Client

from distrel.errors import RunStopped
from distrel.execution.folder import RunFolder
from distrel.execution.journal import Solve
from distrel.execution.ledger import Ledger
from distrel.execution.solving import Activity


class Desk(threading.Thread):
    """Anything that must stop the run is handed to `alarm`. `patience` is the longest time with no worker."""

    def __init__(
        self,
        client: Client,
        run: str,
        folder: RunFolder | None,
        ledger: Ledger,
        patience: float,
        alarm: Callable[[Exception], None],
    ) -> None:
        super().__init__(name="distrel-desk", daemon=True)
        self.client, self.run_name, self.folder, self.ledger = client, run, folder, ledger
        self.patience, self.alarm = patience, alarm
        self.closed = False

    def run(self) -> None:
        try:
            self._serve()
        except Exception as error:
            self.alarm(error)

    def _serve(self) -> None:
        answers: list[tuple[int, bytes]] = []
        staffed = time.monotonic()
        while not self.closed:
            try:
                news = self.client.sync(
                    getattr(self.client.scheduler, f"{self.run_name}_serve"), answers=answers
                )
            except Exception as error:
                raise RunStopped(
                    f"The connection to the Dask scheduler was lost ({error}).", "no_workers"
                ) from None
            self.ledger.slots = news["slots"]
            handled = [(ticket, self._handle(message)) for ticket, message in news["inbox"]]
            answers = [(ticket, answer) for ticket, answer in handled if ticket is not None]
            if news["slots"]:
                staffed = time.monotonic()
            elif time.monotonic() - staffed > self.patience:
                raise RunStopped(
                    f"The Dask cluster has had no worker for {self.patience:g} s. Check that "
                    "workers start, and "
                    "that they can reach the scheduler.",
                    "no_workers",
                )

    def _handle(self, message: dict[str, Any]) -> bytes:
        if message["kind"] == "activity":
            self.ledger.report(message["worker"], Activity(**message["activity"]))
        elif message["kind"] == "left":
            self.ledger.worker_left(message["worker"])
        elif self.folder and message["kind"] == "keep":
            self.folder.journal.append(
                [solve for line in message["lines"].splitlines() if (solve := Solve.decode(line))]
            )
        elif self.folder:
            if message["rerun"]:
                self.folder.record.refresh()
            solves = self.folder.record.find(
                message["plan"], range(message["first"], message["first"] + message["size"])
            )
            if not message["rerun"]:
                self.ledger.reused(len({solve.number for solve in solves}))
            return b"".join(solve.encode() for solve in solves)
        return b""
