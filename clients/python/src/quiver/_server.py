"""A server of one's own, for the length of a `with` block."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from quiver._connection import Connection, connect
from quiver._errors import Unavailable

_READY = "listening on "
_STOP_WITHIN_S = 10


@contextmanager
def serve(
    store: str | os.PathLike[str] | None = None,
    *,
    memory: str | None = None,
    settings: Mapping[str, str] | None = None,
    binary: str | os.PathLike[str] = "quiver",
) -> Iterator[Connection]:
    """Runs `quiver serve` on a free loopback port, and gives a connection to it.

    `store` is the folder or URL of the catalog and managed datasets. Without one they last as long
    as the block. `memory` is a size such as `"2GiB"`. `binary` is a path, or a name on the PATH.
    """
    program = shutil.which(binary)
    if program is None:
        raise Unavailable(
            f"cannot find the program `{binary}`; put it on the PATH, or pass `binary`"
        )
    # What configures the user's other servers must not open this one to others.
    environment = {name: it for name, it in os.environ.items() if not name.startswith("QUIVER_")}
    with tempfile.TemporaryDirectory(prefix="quiver-") as folder:
        log = Path(folder, "log")
        command = [program, "serve", "--listen=127.0.0.1:0"]
        command.append(f"--store={os.fspath(store or Path(folder, 'store'))}")
        command.extend([f"--memory={memory}"] if memory else [])
        with (
            log.open("wb") as errors,
            subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=environment,
                text=True,
                # Ctrl-C at the terminal is for the query, and must not reach the server.
                start_new_session=True,
            ) as process,
        ):
            try:
                line = process.stdout.readline() if process.stdout else ""
                if not line.startswith(_READY):
                    raise Unavailable(f"the server did not start: {log.read_text().strip()}")
                with connect(line.removeprefix(_READY).strip(), settings=settings) as connection:
                    yield connection
            finally:
                process.terminate()
                try:
                    process.wait(_STOP_WITHIN_S)
                except subprocess.TimeoutExpired:
                    process.kill()
