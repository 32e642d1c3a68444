"""`jaxode check`."""

from argparse import ArgumentParser, Namespace

from jaxode.study._core import check_device

SUMMARY = "test this machine's GPU, TPU or CPU, and time it in float32 and float64"


def add_arguments(command: ArgumentParser) -> None:
    command.epilog = "It takes about a minute. Please put its output in a bug report."


def execute(arguments: Namespace) -> int:
    failed = False
    for line in check_device():
        print(line.text, flush=True)
        failed |= line.failed
    return int(failed)
