"""The subcommands of `commonwatt-sim`."""
