"""Fixtures for every area, and the rule that CI skips nothing."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

from controller.community.model import load_community
from tests.support import PAPER
from μems_sim.brokers import LocalBroker, find_mosquitto

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail the run if any test skips")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nA test skipped, which --no-skips forbids.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(autouse=True)
def no_broker_settings_from_outside(monkeypatch):
    for name in ("BROKER", "PASSWORD", "PASSWORD_FILE", "CA_FILE", "CERT_FILE", "KEY_FILE", "HTTP_TOKEN"):
        monkeypatch.delenv(f"COMMONWATT_{name}", raising=False)


@pytest.fixture(scope="session")
def real_data():
    """The folder of measured data, which may not be copied into the project."""
    if not (folder := os.environ.get("COMMONWATT_REAL_DATA")):
        pytest.skip("needs measured data: set COMMONWATT_REAL_DATA to its folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def paper():
    return load_community(PAPER / "community.toml")


@pytest.fixture
def broker():
    """A running broker on loopback: Mosquitto, or the embedded one where it is not installed."""
    with LocalBroker() as running:
        yield running


@pytest.fixture
def needs_mosquitto():
    if not find_mosquitto():
        pytest.skip("needs Mosquitto, which is not installed")
