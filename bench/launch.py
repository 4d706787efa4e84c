"""Start a Quiver server, and any workers, on loopback for the length of a `with` block."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

START_TIMEOUT_S = 60.0
STOP_TIMEOUT_S = 5.0
_READY = re.compile(r"listening on (grpc://\S+)")
_HTTP = re.compile(r"explorer on http://(\S+)")


class LaunchError(RuntimeError):
    """A process did not print its ready line."""


class _Process:
    """One child process. Its output is drained so that it never blocks on a full pipe."""

    def __init__(self, argv: list[str], env: Mapping[str, str]) -> None:
        self.argv = argv
        self.url = self.http_address = ""
        self.tail: deque[str] = deque(maxlen=200)
        self._settled = threading.Event()
        try:
            self.popen = subprocess.Popen(
                argv,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise LaunchError(f"cannot run {argv[0]}: {error}") from error
        self._readers = [
            threading.Thread(target=self._drain, args=(self.popen.stdout, True), daemon=True),
            threading.Thread(target=self._drain, args=(self.popen.stderr, False), daemon=True),
        ]
        for reader in self._readers:
            reader.start()

    def _drain(self, stream: IO[str], is_stdout: bool) -> None:
        with stream:
            for line in stream:
                self.tail.append(line.rstrip("\n"))
                if is_stdout and not self.url and (ready := _READY.search(line)):
                    self.url = ready.group(1)
                if is_stdout and (page := _HTTP.search(line)):
                    self.http_address = page.group(1)
                if self.url and (self.http_address or "--http" not in self.argv):
                    self._settled.set()
        if is_stdout:
            self._settled.set()

    def wait_ready(self) -> None:
        self._settled.wait(START_TIMEOUT_S)
        if not self.url:
            self.stop()
            raise LaunchError(
                f"`{' '.join(self.argv)}` did not become ready "
                f"(exit status {self.popen.returncode})\n" + "\n".join(self.tail)
            )

    def stop(self) -> None:
        if self.popen.poll() is None:
            self.popen.terminate()
            try:
                self.popen.wait(STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                self.popen.kill()
                self.popen.wait()
        for reader in self._readers:
            reader.join(1.0)


@dataclass(frozen=True)
class Server:
    """A running `quiver serve` and its workers."""

    url: str
    pid: int
    worker_pids: list[int]
    http_address: str


def peak_resident_bytes(pid: int) -> int:
    """The most memory that a process has held; 0 once it has ended."""
    try:
        found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    except OSError:
        return 0
    return int(found[1]) << 10 if found else 0


@contextmanager
def listening(argv: list[str]) -> Iterator[_Process]:
    """Run a command that prints `listening on URL` when it is ready."""
    # The user's own settings would change what is measured.
    env = {name: value for name, value in os.environ.items() if not name.startswith("QUIVER_")}
    process = _Process(argv, env)
    try:
        process.wait_ready()
        yield process
    finally:
        process.stop()


@contextmanager
def launch(
    binary: Path,
    *,
    memory: str | None = None,
    workers: int = 0,
    cores: Sequence[int] = (),
    http: bool = False,
) -> Iterator[Server]:
    """Run the workers and a server on an empty store.

    `memory` is the limit of each process. With `cores`, each worker is pinned to one of them, or a
    server that has no workers to all of them.
    """
    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="quiver-", ignore_cleanup_errors=True)
        )

        def start(command: str, *options: str, on: Sequence[int]) -> _Process:
            argv = ["taskset", "--cpu-list", ",".join(map(str, on))] if on else []
            argv += [str(binary.absolute()), command, "--listen", "127.0.0.1:0", *options]
            argv += ["--spill-dir", tempfile.mkdtemp(prefix="spill-", dir=scratch)]
            argv += ["--memory", memory] if memory else []
            return stack.enter_context(listening(argv))

        pool = [start("worker", on=cores[n : n + 1]) for n in range(workers)]
        cluster = ["--workers", ",".join(worker.url for worker in pool)] if pool else []
        cluster += ["--http", "127.0.0.1:0"] if http else []
        store = tempfile.mkdtemp(prefix="store-", dir=scratch)
        server = start("serve", "--store", store, *cluster, on=() if pool else cores)
        pids = [worker.popen.pid for worker in pool]
        yield Server(server.url, server.popen.pid, pids, server.http_address)
