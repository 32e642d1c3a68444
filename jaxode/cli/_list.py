"""`jaxode list`."""

from argparse import ArgumentParser, Namespace

SUMMARY = "list the algorithms, suites and shipped studies, or tell more of one"


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument(
        "what", nargs="?", metavar="NAME", help="algorithms, suites, functions, studies, or one of them"
    )


def execute(arguments: Namespace) -> int:
    from jaxode.cli._listing import listing
    from jaxode.study._report.markup import to_text

    print("\n\n".join(map(to_text, listing(arguments.what))))
    return 0
