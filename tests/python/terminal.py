"""Runs `quiver` in a pseudo-terminal, and reads its screen through a terminal emulator."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pexpect
import pyte
from harness import BINARY, PATIENCE_S, environment

ROWS, COLUMNS = 200, 80
PROMPT = "quiver>"


class Terminal:
    def __init__(self, process: pexpect.spawn) -> None:
        self.process = process
        self.screen = pyte.Screen(COLUMNS, ROWS)
        self.stream = pyte.Stream(self.screen)
        # All that the program wrote, control sequences included.
        self.raw = ""

    def lines(self) -> list[str]:
        rows = (self.screen.buffer[row] for row in range(self.screen.cursor.y + 1))
        return ["".join(row[column].data for column in range(COLUMNS)).rstrip() for row in rows]

    def type(self, keys: str) -> None:
        self.process.send(keys)

    def wait(self, is_ready: Callable[[list[str]], bool]) -> list[str]:
        deadline = time.monotonic() + PATIENCE_S
        while not is_ready(self.lines()):
            assert time.monotonic() < deadline, "\n".join(self.lines())
            with suppress(pexpect.TIMEOUT):
                text = self.process.read_nonblocking(1 << 16, timeout=1)
                self.raw += text
                self.stream.feed(text)
        return self.lines()

    def wait_for_line(self, ending: str) -> list[str]:
        """Until the line with the cursor ends like this."""
        return self.wait(lambda lines: lines[-1].endswith(ending))

    def enter(self, keys: str) -> list[str]:
        """Types at an empty prompt, and gives the lines from that one up to the next prompt."""
        start = len(self.wait_for_line(PROMPT)) - 1
        self.type(keys)
        return self.wait(lambda lines: len(lines) > start + 1 and lines[-1] == PROMPT)[start:-1]

    def status(self) -> int:
        self.process.expect(pexpect.EOF, timeout=PATIENCE_S)
        return int(self.process.wait())


@contextmanager
def terminal(
    home: Path, *arguments: str | Path, env: Mapping[str, str] | None = None
) -> Iterator[Terminal]:
    """`home` is also the working folder."""
    settings = {"HOME": str(home), "TERM": "xterm", "NO_COLOR": ""} | dict(env or {})
    with pexpect.spawn(
        str(BINARY),
        [str(argument) for argument in arguments],
        cwd=home,
        env=environment(settings),
        dimensions=(ROWS, COLUMNS),
        encoding="utf-8",
    ) as process:
        process.delaybeforesend = None
        yield Terminal(process)
