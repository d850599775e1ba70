"""Paths and helpers that tests of every area use."""

import asyncio
import subprocess
import sys
from pathlib import Path

from controller.community.model import Community

ROOT = Path(__file__).parent.parent
PAPER = ROOT / "config" / "paper"
PAPER_COST = 4_414_422.67
PAPER_START = 1_453_042_800  # 2016-01-17T15:00:00Z
SCRIPTS = Path(sys.executable).parent


def community_of(microgrids, **keys):
    """A community from the tables of its microgrids."""
    top = {"name": "test", "currency": "EUR", "timezone": "Europe/Berlin"}
    return Community.model_validate(top | keys | {"microgrids": microgrids})


def command(*words, program="commonwatt", timeout=120, **options):
    """Run an installed command to its end, as a user would."""
    line = [SCRIPTS / program, *map(str, words)]
    return subprocess.run(line, capture_output=True, encoding="utf-8", timeout=timeout, **options)


async def until(condition, timeout=30):
    """Wait for something that a real server or process is about to do."""
    async with asyncio.timeout(timeout):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result
