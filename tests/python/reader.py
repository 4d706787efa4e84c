"""Follows a page's examples as its reader would, but with free ports and a stand-in for S3."""

import io
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, redirect_stdout
from functools import cached_property
from multiprocessing.pool import Pool
from pathlib import Path
from typing import Any
from unittest.mock import patch

from fake_s3 import FakeS3
from harness import BINARY, PATIENCE_S, environment
from manual import CHECKOUT

STARTS_SERVER = r"(quiver) (serve|worker|demo(?=[^#]*--http))\b"
SERVER = re.compile(rf"\s*(?:\w+=\S*\s+)*{STARTS_SERVER}")
DEFAULT_PORTS = {"serve": "50051", "worker": "50052"}
ANY_PORT = "127.0.0.1:0"
# What a server prints, before the address that each option has given it.
ANNOUNCEMENTS = {"listen": "listening on", "http": "explorer on"}
LISTENER = re.compile(r"(--|QUIVER_)(listen|http)([ =])\S+:(\d+)", re.IGNORECASE)
URL = re.compile(r"\b((?:grpc|https?|gs|az|jdbc)[\w+:-]*://)([\w.-]*)(?::(\d+))?")
PRINT_STATE = "import os; print(os.getcwd(), *map('='.join, os.environ.items()), sep='\\0', end='')"


class Reader:
    """Has one folder, one shell and one Python interpreter. `stack` stops what it starts."""

    def __init__(self, home: Path, s3: FakeS3, stack: ExitStack) -> None:
        self.home = self.folder = home
        self.s3 = s3
        self.stack = stack
        # For each port as it is written, the address that stands in for it.
        self.addresses: dict[str, str] = {}
        (home / ".curlrc").write_text('fail\nsilent\nshow-error\nnoproxy = "*"\n')
        own = {
            "PATH": f"{BINARY.parent}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(home),
            "CURL_HOME": str(home),
            "CHECKOUT": str(CHECKOUT),
            "PRINTED": str(home / ".printed"),
        }
        self.env = environment(s3.env | own)

    def shell(self, script: str) -> str:
        return self._record("".join(self._command(command) for command in commands(script)))

    def failure(self, script: str) -> str:
        """What a script that must fail prints, its errors included."""
        return self._record(self._command(f"! ({script}) 2>&1"))

    def query(self, script: str) -> str:
        return self._record(self._run("quiver query --format jsonl", self._redirected(script)))

    def python(self, program: str) -> str:
        arguments = (self._redirected(program), self.folder, self.env)
        return self._record(self._interpreter.apply_async(execute, arguments).get(PATIENCE_S))

    @cached_property
    def _interpreter(self) -> Pool:
        """A process of its own, since the ADBC driver sees only the variables it began with."""
        with patch.dict(os.environ, self.env, clear=True):
            return self.stack.enter_context(multiprocessing.get_context("spawn").Pool(1))

    def _record(self, output: str) -> str:
        output = output.replace(str(self.home.resolve()), "/home/you")
        for port, address in self.addresses.items():
            output = re.sub(rf"{re.escape(address)}\b", f"127.0.0.1:{port}", output)
        with open(self.env["PRINTED"], "a") as printed:
            printed.write(output)
        return output

    def _redirected(self, code: str) -> str:
        """With each URL aimed at the server that stands in for it, and never anywhere else."""

        def stand_in(url: re.Match[str]) -> str:
            assert url[3] in self.addresses, f"no server that the page has started is at {url[0]}"
            return url[1] + self.addresses[url[3]]

        for bucket in re.findall(r"\bs3://([\w.-]+)", code):
            self.s3.put(bucket)
        return URL.sub(stand_in, code)

    def _command(self, command: str) -> str:
        if server := SERVER.match(command):
            return self._start(server)
        # It would listen where the page says, and outlive the test.
        is_hidden = re.search(rf"^[^#\n]*{STARTS_SERVER}", command, re.MULTILINE)
        assert not is_hidden, f"a server must be a command of its own: {command}"
        return self._run(self._redirected(command), self.env.get("TYPED", ""))

    def _run(self, command: str, typed: str) -> str:
        """The next command gets the folder and the variables that this one leaves."""
        state = self.home / ".state"
        # By itself, `-e` overlooks the failure of `a && b` and of `! a`.
        script = f'{command}\n(exit $?)\n"{sys.executable}" -ISc "{PRINT_STATE}" >"{state}"'
        # A pipe would be held open by a command in the background.
        with tempfile.TemporaryFile("w+") as output:
            subprocess.run(
                ["bash", "-aeuo", "pipefail", "-c", script],
                cwd=self.folder,
                env=self.env,
                input=typed,
                stdout=output,
                text=True,
                timeout=PATIENCE_S,
                check=True,
            )
            folder, *variables = state.read_text().split("\0")
            self.folder = Path(folder)
            self.env = dict(variable.split("=", 1) for variable in variables)
            output.seek(0)
            return output.read()

    def _start(self, found: re.Match[str]) -> str:
        """Returns once the server has said where it listens. It runs until the page ends."""
        command = found.string
        ports = {"listen": DEFAULT_PORTS[found[2]]} if found[2] in DEFAULT_PORTS else {}
        ports |= {listener[2].lower(): listener[4] for listener in LISTENER.finditer(command)}
        # The signal to stop must reach the server, and not a shell around it.
        command = f"{command[: found.start(1)]}exec {command[found.start(1) :]}"
        command = re.sub(r"\s(&\s*)?(#.*)?\s*\Z", "", command)
        process = subprocess.Popen(
            ["bash", "-euc", self._redirected(LISTENER.sub(rf"\1\2\g<3>{ANY_PORT}", command))],
            cwd=self.folder,
            env=self.env | {"QUIVER_LISTEN": ANY_PORT},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.stack.callback(stop, process)
        watchdog = threading.Timer(PATIENCE_S, process.kill)
        watchdog.start()
        self.stack.callback(watchdog.cancel)
        output = ""
        for option, port in ports.items():
            while not (address := re.search(rf"{ANNOUNCEMENTS[option]} \S+://(\S+)", output)):
                assert process.stdout
                line = process.stdout.readline()
                assert line, f"the server did not start: {command}"
                output += line
            self.addresses[port] = address[1]
        watchdog.cancel()
        return output


def stop(process: subprocess.Popen[str]) -> None:
    with process:
        process.terminate()
        try:
            process.wait(PATIENCE_S)
        finally:
            process.kill()


def commands(script: str) -> Iterator[str]:
    """Bash says where each one ends: it warns of an open quote, loop or here-document."""
    command = ""
    for line in script.splitlines(keepends=True):
        command += line
        check = subprocess.run(["bash", "-n"], input=command, capture_output=True, text=True)
        if not check.stderr and not line.endswith("\\\n"):
            yield command
            command = ""
    assert not command, f"this command does not end: {command}"


# What the page's programs have defined so far.
NAMES: dict[str, Any] = {}


def execute(program: str, folder: Path, env: dict[str, str]) -> str:
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    with redirect_stdout(io.StringIO()) as output:
        try:
            exec(program, NAMES)
        except Exception as error:
            # A driver's own exception may not survive the way back.
            raise AssertionError(repr(error)) from error
    return output.getvalue()
