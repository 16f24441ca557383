"""Check the installation with a tiny solve, and name the remedy for whatever is missing."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> int:
    from .diagnosis import examine

    healthy = True
    for status, name, detail in examine():
        print(f"{status:8}{name}: {detail}".replace("\n", "\n" + " " * 8), flush=True)
        healthy &= status != "FAILED"
    return 0 if healthy else 2
