"""Workers that are child processes of the driver: local ones, or through ssh, mpiexec or srun."""

import json
import shlex
import subprocess
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from distrel.errors import RunStopped, StudyError
from distrel.execution.clusters.jobs import log_tail
from distrel.execution.clusters.pool import Pool, srun_command, worker_command
from distrel.execution.clusters.spec import Cluster, usable_cores
from distrel.execution.ledger import Ledger
from distrel.models.model import Model
from distrel.models.processes import Process, python_command

SSH = ["ssh", "-o", "BatchMode=yes", "-o", "ConnectTimeout=30"]


@dataclass
class Launch:
    name: str
    command: list[str]
    slots: int = 0  # given when the settings go by standard input
    log: Path | None = None
    process: Process | None = None
    briefed: bool = False
    connected: bool = False
    failures: int = 0

    def start(self) -> None:
        with ExitStack() as stack:
            # What a local model prints goes to standard error, since standard output is for results.
            output = stack.enter_context(self.log.open("ab")).fileno() if self.log else 2
            # In a session of its own, so that Ctrl-C reaches only the driver, which stops things in order.
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                bufsize=0,
                start_new_session=True,
            )
        self.briefed = self.connected = False

    def stop(self) -> None:
        if self.process and self.process.stdin:
            self.process.stdin.close()
            self.process.terminate()
            try:
                self.process.wait(5)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()
        self.process = None


class LaunchedPool(Pool):
    """Each process is started again whenever it ends, unless it keeps failing to connect."""

    def __init__(self, cluster: Cluster, model: Model, ledger: Ledger, home: Path) -> None:
        super().__init__(cluster, model, ledger, home)
        self.launches = self._plan(cluster.slots_per_worker(model.cores))
        for launch in self.launches:
            if cluster.type == "local":
                launch.start()  # now, so that they import Dask while the driver does
            else:
                launch.log = home / "logs" / f"distrel-{launch.name}.log"
                launch.log.parent.mkdir(exist_ok=True)

    def _plan(self, slots: int) -> list[Launch]:
        cluster, options, name = self.cluster, self.cluster.options, self.token
        if cluster.type == "local":
            slots = min(slots, self.model.seats or slots)
            # Solves run in child processes, so one worker can mind many. Two at least, so that one may die.
            count = min(slots, max(2, min(usable_cores(), slots // 8)))
            command = python_command("distrel.execution.clusters.worker")
            return [
                Launch(f"{name}-{i}", [*command, f"{name}-{i}", "-"], len(range(i, slots, count)))
                for i in range(count)
            ]
        if cluster.type == "ssh":
            launches = []
            for i, host in enumerate(options["hosts"]):
                lines = [
                    *options.get("job_script_prologue", []),
                    f"exec {worker_command(cluster, f'{name}-{i}', '-')}",
                ]
                launches.append(
                    Launch(f"{name}-{i}", [*options.get("ssh", SSH), "--", host, "\n".join(lines)], slots)
                )
            return launches
        worker = worker_command(cluster, name, str(self.key_file))
        if cluster.type == "slurm-allocation":
            return [Launch(name, ["sh", "-c", f"exec {srun_command(cluster, worker)}"])]
        if not (find_spec("dask_mpi") and find_spec("mpi4py")):
            raise StudyError(
                "needs two more packages. Install them with: pip install dask-mpi mpi4py", file=cluster.file
            )
        mpiexec = shlex.join([*options.get("mpiexec", ["mpiexec"]), "-n", str(options["ranks"])])
        return [Launch(name, ["sh", "-c", f"exec {mpiexec} {worker} mpi"])]

    def tend(self) -> None:
        for launch in self.launches:
            launch.connected |= self.is_connected(launch.name)
            if launch.process and (code := launch.process.poll()) is not None:
                # One that was killed while it started is no sign that the next will fail.
                launch.failures = 0 if launch.connected else launch.failures + (code >= 0)
                launch.stop()
            if not launch.process and launch.failures < self.most_failures and self.has_time():
                self._start(launch)
            if launch.process and launch.process.stdin and launch.slots and not launch.briefed:
                launch.briefed = True
                with suppress(BrokenPipeError):
                    launch.process.stdin.write(
                        json.dumps(self.settings | {"slots": launch.slots}).encode() + b"\n"
                    )
        failed = [launch for launch in self.launches if launch.failures >= self.most_failures]
        if len(failed) == len(self.launches):
            log = log_tail(failed[0].log) if failed[0].log else "It printed the cause above."
            raise RunStopped(f"No worker could be started. {log}", "no_workers")
        if failed:
            self.ledger.note = (
                f"{len(failed)} of {len(self.launches)} workers do not start: see {failed[0].log or 'above'}"
            )

    def _start(self, launch: Launch) -> None:
        if not launch.slots:
            self.write_keys()
        try:
            launch.start()
        except FileNotFoundError:
            raise StudyError(
                f"needs {launch.command[0]}, which is not on the PATH.", file=self.cluster.file
            ) from None

    def release(self) -> None:
        for launch in self.launches:
            launch.stop()
