"""The `commonwatt` command: one thin module for each subcommand."""
