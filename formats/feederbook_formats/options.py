"""The flags that many commands share. Importing them does not import web3."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config", metavar="FILE", help="The market's file. By default FEEDERBOOK_CONFIG, else market.toml."
    ),
]
WalletOption = Annotated[str | None, typer.Option("--wallet", metavar="NAME", help="The wallet to use.")]
PasswordFileOption = Annotated[
    Path | None, typer.Option("--password-file", metavar="FILE", help="Read the password from this file.")
]
TypicalZeroSequenceOption = Annotated[
    bool,
    typer.Option(
        "--typical-zero-sequence", help="Assume typical zero-sequence data where the grid has none."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
EncodingOption = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The table's code page, such as cp1250.")
]
