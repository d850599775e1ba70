"""The shipped Mosquitto configuration, run for real with the accounts that `commonwatt accounts` writes."""

import asyncio
import contextlib
import getpass
import os
import socket
import subprocess
from dataclasses import replace

import pytest
import trustme
from structlog.testing import capture_logs

from controller import InputError
from controller.cli.main import main
from controller.messaging.broker import Broker, parse_broker
from controller.messaging.link import Link
from tests.live import HOUR, controlling, peer, process, running
from tests.support import PAPER, ROOT, command, until
from μems_sim.brokers import HOST, find_mosquitto, free_port

CONFIG = PAPER / "community.toml"


class Shipped:
    def __init__(self, folder):
        self.folder, self.port, self.tls_port = folder, free_port(), free_port()
        assert main(["accounts", str(CONFIG), "--out", str(folder)]) == 0
        self.address = self.login("controller")
        authority = trustme.CA()
        authority.cert_pem.write_to_path(folder / "ca.pem")
        for name, identity in (("broker", HOST), ("client", "client.example")):
            issued = authority.issue_cert(identity)
            issued.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
            issued.private_key_pem.write_to_path(folder / f"{name}.key")

    def login(self, account):
        return parse_broker(f"mqtt://{account}@{HOST}:{self.port}", self.folder / "secrets" / f"{account}.password")

    @contextlib.asynccontextmanager
    async def serving(self):
        """Only paths, ports and the user differ from the shipped files, and client certificates are switched on."""
        text = "".join((ROOT / "deploy" / "mosquitto" / name).read_text() for name in ("mosquitto.conf", "tls.conf"))
        for shipped, here in {
            "listener 1883": f"listener {self.port}",
            "listener 8883": f"listener {self.tls_port}",
            "/etc/mosquitto/commonwatt": self.folder,
            "/var/lib/mosquitto": self.folder,
            "require_certificate false": "require_certificate true",
        }.items():
            assert shipped in text
            text = text.replace(shipped, str(here))
        (self.folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")
        with subprocess.Popen([find_mosquitto(), "-c", self.folder / "mosquitto.conf"]) as mosquitto:
            try:
                await until(self._listens)
                yield self
            finally:
                mosquitto.terminate()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.tls_port)) == 0


@pytest.fixture
async def shipped(needs_mosquitto, tmp_path):
    async with Shipped(tmp_path).serving() as broker:
        yield broker


async def test_node_can_neither_speak_for_another_nor_read_its_orders_nor_write_setpoints(paper, shipped):
    async with (
        controlling(paper.changed(report_wait_seconds=0.2), shipped) as controller,
        peer(shipped.login("A")) as a,
        peer(shipped.login("B")) as b,
    ):
        a.report("B", (1, 1, 0, 0))
        for topic in ("microgrids/A/setpoints", "microgrids/B/setpoints", "microgrids/B/status", "controller/status"):
            a.send(topic, "forged", retain=True)
        a.send("prices", {"prices": [{"start": "2016-01-01T00:00Z", "end": "2017-01-01T00:00Z", "buy": 1, "sell": 1}]})
        a.report("A")
        await a.nth("A/trades")
        assert [order.microgrid for order in controller.journal.orders()] == ["A"]
        assert next(controller.journal.orders()).buy_price == 57

        b.report("B")
        await b.nth("B/trades")
        a.report("A")
        await a.nth("A/trades", 2)
        assert controller.board.latest["B"].heat_load_kwh == HOUR["B"][1]
        assert not [m for m in a.heard if "/B/" in m.topic] and b"forged" not in [m.payload for m in a.heard + b.heard]


async def test_anonymous_client_is_refused(shipped):
    with pytest.raises(InputError, match="refused the login"):
        await Link(Broker(HOST, shipped.port)).run()


async def test_wrong_password_says_so_and_is_never_logged(shipped):
    environment = os.environ | {"COMMONWATT_PASSWORD": "not-this-one"}
    done = command("run", CONFIG, "--broker", f"mqtt://controller@{HOST}:{shipped.port}", env=environment)
    assert done.returncode == 2 and "wrong user name or password" in done.stderr
    assert "not-this-one" not in done.stderr + done.stdout and "Traceback" not in done.stderr


async def test_day_plays_over_tls_with_a_private_ca_client_certificates_and_an_account_for_each_node(shipped):
    folder, password_file = shipped.folder, shipped.folder / "secrets" / "controller.password"
    tls = ["--broker", f"mqtts://controller@{HOST}:{shipped.tls_port}", "--ca-file", folder / "ca.pem"]
    tls += ["--cert-file", folder / "client.pem", "--key-file", folder / "client.key"]
    with process("run", CONFIG, *tls, "--password-file", password_file, log=folder / "log"):
        words = "run", CONFIG, PAPER / "day.csv", *tls, "--accounts", folder
        done = await asyncio.to_thread(command, *words, program="commonwatt-sim")
    assert done.returncode == 0 and done.stdout.splitlines()[3].split() == ["C", "24", "0", "0"]
    assert password_file.read_text().strip() not in (folder / "log").read_text()


# paho-mqtt leaves the socket of a failed handshake to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
@pytest.mark.parametrize(("host", "ca_file"), [(HOST, None), ("localhost", "ca.pem")])
async def test_broker_with_an_unknown_ca_or_another_name_is_not_trusted(shipped, host, ca_file):
    with pytest.raises(InputError, match="certificate is not trusted"):
        await Link(
            parse_broker(f"mqtts://{host}:{shipped.tls_port}", ca_file=ca_file and shipped.folder / ca_file)
        ).run()


async def test_client_with_no_certificate_is_kept_out_and_told_why(shipped):
    address = parse_broker(f"mqtts://{HOST}:{shipped.tls_port}", ca_file=shipped.folder / "ca.pem")
    link = Link(replace(shipped.login("A"), port=address.port, tls=address.tls))
    with capture_logs():
        async with running(link.run()):
            assert "client certificate" in await until(lambda: link.problem) and not link.connected


async def test_retained_order_outlives_a_restart_of_the_broker(needs_mosquitto, tmp_path):
    shipped = Shipped(tmp_path)
    async with shipped.serving(), peer(shipped.address) as controller:
        controller.send("microgrids/A/setpoints", "kept", retain=True)
        await controller.link.flush()
    async with shipped.serving(), peer(shipped.login("A")) as a:
        assert await a.nth("A/setpoints") == "kept"


def test_accounts_keep_their_passwords_and_are_private(tmp_path):
    passwords = [Shipped(tmp_path).login("A").password for _ in range(2)]
    assert passwords[0] == passwords[1] and passwords[0] not in (tmp_path / "passwords").read_text()
    assert (tmp_path / "secrets" / "A.password").stat().st_mode & 0o077 == 0
    (tmp_path / "c.toml").write_text(CONFIG.read_text().replace("microgrids.A", "microgrids.controller"))
    assert main(["accounts", str(tmp_path / "c.toml"), "--out", str(tmp_path)]) == 2
