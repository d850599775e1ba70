"""A throwaway broker on a free loopback port: Mosquitto if it is installed, else the embedded one."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from controller.messaging.broker import Broker

HOST = "127.0.0.1"
_EMBEDDED = (
    "import sys, iotcore;"
    "iotcore.IotCoreBroker(listen=sys.argv[1], port=int(sys.argv[2]), max_payload_size=2**22).run_forever()"
)


def find_mosquitto() -> str | None:
    """Mosquitto's path. Debian and Homebrew put it in folders that may not be on a user's PATH."""
    if os.environ.get("COMMONWATT_EMBEDDED_BROKER"):
        return None
    usual = os.pathsep.join(["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
    return shutil.which("mosquitto") or shutil.which("mosquitto", path=usual)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


class LocalBroker:
    """A broker process that saves nothing. It can be stopped and started again on the same port."""

    def __init__(self, embedded: bool = False) -> None:
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self.address = Broker(HOST, self.port)
        self._mosquitto = None if embedded else find_mosquitto()
        self.name = "Mosquitto" if self._mosquitto else "the embedded broker"
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log")
            with log.open("wb") as file:
                # A session of its own keeps Ctrl-C from ending the broker before its clients have left.
                self._process = subprocess.Popen(
                    self._command(Path(folder)), stdout=file, stderr=file, start_new_session=True
                )
            deadline = time.monotonic() + 20
            while not self._listens():
                if self._process.poll() is not None or time.monotonic() > deadline:
                    self.stop()
                    raise OSError(f"{self.name} did not start: {log.read_text(errors='replace').strip()}")
                time.sleep(0.01)

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def _command(self, folder: Path) -> list[str]:
        if not self._mosquitto:
            if not find_spec("iotcore"):
                raise OSError("the embedded broker is not built for this computer; install Mosquitto")
            return [sys.executable, "-c", _EMBEDDED, HOST, str(self.port)]
        settings = folder / "mosquitto.conf"
        settings.write_text(
            f"listener {self.port} {HOST}\nallow_anonymous true\nset_tcp_nodelay true\n"
            "max_queued_messages 100000\nlog_type error\n"
        )
        return [self._mosquitto, "-c", str(settings)]

    def _listens(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0
