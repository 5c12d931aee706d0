"""Drive headless Chromium through the pipe of its DevTools protocol, with no network and no further package."""

import base64
import json
import os
import select
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
)
# Chromium reads its commands from descriptor 3, and answers on 4.
WITH_PIPES = ("sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh")
PATIENCE = 120  # seconds
KEY_CODES = {"Backspace": 8, "Tab": 9, "Enter": 13, " ": 32, "ArrowUp": 38, "ArrowDown": 40}
KEY_TEXTS = {"Enter": "\r", " ": " "}
SHIFT = 8


class Browser:
    """One tab. `events` holds what has happened since its page was opened."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin and process.stdout
        self._commands = process.stdin
        self._answers = process.stdout.fileno()
        self._unread = b""
        self._count = 0
        self._session: dict[str, str] = {}
        self.events: list[dict[str, Any]] = []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Network"):
            self.send(f"{domain}.enable")

    def send(self, method: str, **params: Any) -> Any:
        """Send a command, and return its result."""
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self._commands.write(json.dumps(message).encode() + b"\0")
        self._commands.flush()
        while (answer := self._read()).get("id") != self._count:
            pass
        if "error" in answer:
            raise RuntimeError(f"{method} failed: {answer['error']}")
        return answer["result"]

    def open(self, path: Path, *, width: int = 1280, height: int = 900) -> None:
        """Load a file in a window of this size."""
        self.send(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )
        self.events.clear()
        self.send("Page.navigate", url=path.resolve().as_uri())
        self._wait_for("Page.loadEventFired")

    def run(self, script: str) -> Any:
        """Return the value of some JavaScript, once any promise has settled."""
        found = self.send("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        if "exceptionDetails" in found:
            raise RuntimeError(found["result"].get("description"))
        return found["result"].get("value")

    def press(self, key: str, *, shift: bool = False) -> None:
        """Press a key of `KEY_CODES`, and let it go."""
        which = {"key": key, "windowsVirtualKeyCode": KEY_CODES[key], "modifiers": SHIFT * shift}
        self.send("Input.dispatchKeyEvent", type="keyDown", text=KEY_TEXTS.get(key, ""), **which)
        self.send("Input.dispatchKeyEvent", type="keyUp", **which)

    def type(self, text: str) -> None:
        """Type where the focus is."""
        for letter in text:
            self.send("Input.dispatchKeyEvent", type="char", text=letter)

    @contextmanager
    def downloading(self, folder: Path) -> Iterator[None]:
        """Wait until the download that the block starts is in the folder."""
        self.send(
            "Browser.setDownloadBehavior", behavior="allow", downloadPath=str(folder), eventsEnabled=True
        )
        self.events = [event for event in self.events if event["method"] != "Browser.downloadProgress"]
        yield
        self._wait_for("Browser.downloadProgress", state="completed")

    def screenshot(self) -> bytes:
        """Return the window as a PNG file."""
        return base64.b64decode(self.send("Page.captureScreenshot")["data"])

    def heard(self, method: str) -> list[dict[str, Any]]:
        """Return the parameters of the events of one kind."""
        return [event["params"] for event in self.events if event["method"] == method]

    def _wait_for(self, method: str, **wanted: object) -> None:
        while not any(wanted.items() <= params.items() for params in self.heard(method)):
            self._read()

    def _read(self) -> dict[str, Any]:
        while b"\0" not in self._unread:
            is_ready = select.select([self._answers], [], [], PATIENCE)[0]
            if not (chunk := os.read(self._answers, 1 << 20) if is_ready else b""):
                raise RuntimeError("Chromium has stopped answering.")
            self._unread += chunk
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message


@contextmanager
def chromium() -> Iterator[Browser]:
    """Start a browser with an empty profile. It ends when its pipe is closed."""
    if CHROMIUM is None:
        raise RuntimeError("This needs Chromium on the PATH.")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # without which it refuses to start
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [*WITH_PIPES, CHROMIUM, *FLAGS, *as_root, f"--user-data-dir={profile}"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            try:
                yield Browser(process)
            finally:
                process.terminate()
