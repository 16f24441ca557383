"""Check the installation with a tiny solve, and name the remedy for whatever is missing."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> int:
    from .._doctor import examine

    healthy = True
    for name, passed, detail in examine():
        print(f"{'ok' if passed else 'FAILED':8}{name}: {detail}", flush=True)
        healthy &= passed
    return 0 if healthy else 2
