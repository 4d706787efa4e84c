"""Runs the real `quiver` binary, and talks to it through the real ADBC driver."""

import json
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
from adbc_driver_flightsql import dbapi
from adbc_driver_manager import Error as DriverError

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[2] / "target"))
BINARY = (TARGET / "debug" / "quiver").absolute()
# Only there to turn a hang into a failure.
PATIENCE_S = 120
GRPC_STATUSES = {
    1: "CANCELLED",
    3: "INVALID_ARGUMENT",
    4: "DEADLINE_EXCEEDED",
    5: "NOT_FOUND",
    6: "ALREADY_EXISTS",
    7: "PERMISSION_DENIED",
    8: "RESOURCE_EXHAUSTED",
    9: "FAILED_PRECONDITION",
    13: "INTERNAL",
    14: "UNAVAILABLE",
    16: "UNAUTHENTICATED",
}


def environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    """The user's own settings and cloud credentials must not reach a test."""
    private = ("QUIVER_", "AWS_", "AZURE_", "GOOGLE_")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(private)}
    return inherited | dict(extra or {})


def quiver(
    *arguments: str | Path, stdin: str = "", env: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs a command to its end."""
    return subprocess.run(
        [BINARY, *arguments],
        input=stdin,
        capture_output=True,
        text=True,
        env=environment(env),
        timeout=PATIENCE_S,
        check=False,
    )


@dataclass(frozen=True)
class Failure:
    status: str
    message: str


class Client:
    """One connection with one cursor, which keeps its last text as a prepared statement."""

    def __init__(self, connection: dbapi.Connection) -> None:
        self.connection = connection
        self.cursor = connection.cursor()

    def table(self, text: str, parameters: Any = None) -> pa.Table:
        self.cursor.execute(text, parameters)
        return self.cursor.fetch_arrow_table()

    def items(self, text: str, parameters: Any = None) -> list[Any]:
        """The result in JSON output, decoded."""
        table = self.table(f'SET `quiver.output` "json"; {text}', parameters)
        return [json.loads(item) for item in table.column("value").to_pylist()]

    def failure(self, text: str, parameters: Any = None) -> Failure:
        """What `text`, which must fail, fails with."""
        try:
            result = self.table(text, parameters)
        except (DriverError, pa.ArrowException, OSError) as error:
            return Failure(grpc_status(error), str(error))
        raise AssertionError(f"{text} gave {result}")


def grpc_status(error: Exception) -> str:
    """The status that the server sent. For some calls the driver gives it only as text."""
    if status := GRPC_STATUSES.get(getattr(error, "vendor_code", 0)):
        return status
    names = re.findall(r"\((\w+); (?:DoGet|ExecuteQuery|Prepare)|code = (\w+) desc", str(error))
    name = "".join(names[-1]).replace("Canceled", "Cancelled") if names else "Unknown"
    return re.sub(r"(?<!^)(?=[A-Z])", "_", name).upper()


@dataclass(frozen=True)
class Server:
    url: str
    process: subprocess.Popen[str]
    # Set if the server was given `--http`.
    http_url: str = ""

    def ticks(self) -> int:
        """The processor time that it has used."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return int(fields[11]) + int(fields[12])

    def is_busy(self) -> bool:
        """Whether it does more in the next moment than answer pings."""
        before = self.ticks()
        time.sleep(0.25)
        return self.ticks() > before + 1

    @contextmanager
    def connect(self, options: Mapping[str, str] | None = None) -> Iterator[Client]:
        limits = {
            f"adbc.flight.sql.rpc.timeout_seconds.{call}": str(PATIENCE_S)
            for call in ("query", "fetch", "update")
        }
        settings = limits | dict(options or {})
        with dbapi.connect(self.url, db_kwargs=settings, autocommit=True) as connection:
            client = Client(connection)
            with client.cursor:
                yield client


def serve(
    store: str | Path,
    *options: str | Path,
    env: Mapping[str, str] | None = None,
    log: IO[str] | None = None,
) -> AbstractContextManager[Server]:
    """Runs `quiver serve` on a free loopback port. By default it logs to standard error."""
    return _listening(["serve", "--listen", "127.0.0.1:0", "--store", store, *options], env, log)


def worker(
    *options: str | Path, address: str = "127.0.0.1:0", env: Mapping[str, str] | None = None
) -> AbstractContextManager[Server]:
    return _listening(["worker", "--listen", address, *options], env, None)


@contextmanager
def _listening(
    options: list[str | Path], env: Mapping[str, str] | None, log: IO[str] | None
) -> Iterator[Server]:
    with subprocess.Popen(
        [str(part) for part in [BINARY, *options]],
        stdout=subprocess.PIPE,
        stderr=log,
        text=True,
        env=environment(env),
    ) as process:
        try:
            assert process.stdout
            line = process.stdout.readline()
            assert line.startswith("listening on grpc"), f"the server did not start: {line!r}"
            http_url = process.stdout.readline().split()[-1] if "--http" in options else ""
            yield Server(line.split()[-1], process, http_url)
        finally:
            process.send_signal(signal.SIGCONT)
            process.terminate()
            try:
                process.wait(PATIENCE_S)
            finally:
                process.kill()


def eventually(holds: Callable[[], object]) -> bool:
    deadline = time.monotonic() + PATIENCE_S
    while not holds():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def named(**values: Any) -> pa.RecordBatch:
    """Parameters by name, which the driver takes only as a batch."""
    return pa.RecordBatch.from_pylist([values])


def write_json_lines(path: Path, rows: list[Any]) -> Path:
    path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return path
