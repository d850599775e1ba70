"""Print the MQTT payloads as JSON Schema."""

import argparse
import json

from controller.messaging.schema import PAYLOADS, json_schema


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topic", nargs="?", choices=list(PAYLOADS), help="only this one; by default, all in $defs")


def run(args: argparse.Namespace) -> None:
    print(json.dumps(json_schema(args.topic), indent=2))
