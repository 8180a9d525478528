"""Commands that end in each of the ways that the root must handle."""

import secrets

import typer

from feederbook_contracts import FeederbookError, InputError
from feederbook_runtime.catalogue import Command

FAILURES = {"input": InputError, "work": FeederbookError, "interrupt": KeyboardInterrupt}
CATALOGUE = (
    *(
        Command(name, f"{__name__}:{name}", f"Summary of {name}.")
        for name in ("fail", "crash", "flood", "wallet")
    ),
    Command("heavy", "a_module_that_help_must_not_import:run", "Take a long time.", "Studies"),
)

wallet = typer.Typer()


@wallet.command()
def show(name: str = "main"):
    print(f"wallet {name}")


def fail(kind: str):
    raise FAILURES[kind]("orders.csv, row 2: [/bold] is wrong.")


def crash():
    key = "private-" + secrets.token_hex()
    raise RuntimeError(len(key))


def flood():
    while True:
        print("a line")
