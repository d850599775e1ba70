"""The entry point of `commonwatt-sim`."""

from collections.abc import Sequence

from controller.cli.main import run_command

COMMANDS = {
    "demo": ("μems_sim.commands.demo", "a broker, the controller and nodes in one: play a day over MQTT"),
    "run": ("μems_sim.commands.run", "one simulated node per microgrid, playing a recording"),
    "generate": ("μems_sim.commands.generate", "make a seeded community and a recording for it"),
}


def main(argv: Sequence[str] | None = None) -> int:
    return run_command("commonwatt-sim", "Simulated microgrids for Commonwatt.", COMMANDS, argv)
