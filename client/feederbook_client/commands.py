"""This package's commands, for the root command to list without importing them."""

from feederbook_runtime.catalogue import Command

_PANEL = "Trade"
_CLI = "feederbook_client.cli"

COMMANDS = (
    Command("wallet", f"{_CLI}.wallet:app", "Make, import or show a wallet.", _PANEL),
    Command("deposit", f"{_CLI}.money:deposit", "Move money into the market.", _PANEL),
    Command("withdraw", f"{_CLI}.money:withdraw", "Take free money out of the market.", _PANEL),
    Command("balance", f"{_CLI}.money:balance", "Show your free and locked money.", _PANEL),
    Command("buy", f"{_CLI}.trading:buy", "Bid for energy.", _PANEL),
    Command("sell", f"{_CLI}.trading:sell", "Offer energy.", _PANEL),
    Command("orders", f"{_CLI}.orders:app", "List your orders, or import a file of them.", _PANEL),
    Command("cancel", f"{_CLI}.trading:cancel", "Cancel open orders.", _PANEL),
    Command("book", f"{_CLI}.book:book", "Show everyone's orders in a slot.", _PANEL),
    Command("why", f"{_CLI}.why:why", "Explain an order, or an export limit.", _PANEL),
    Command("statement", f"{_CLI}.statement:statement", "Show what each slot cost or earned.", _PANEL),
)
