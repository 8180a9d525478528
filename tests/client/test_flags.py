"""One idea has one flag, which looks and reads the same in every command."""

from collections import defaultdict

import pytest

from feederbook_client import root
from feederbook_runtime.catalogue import PANELS

# Flags whose meaning the command gives. Each use still has the same metavar.
OWN_WORDS = {
    *("--all", "--column", "--from", "--name", "--orders", "--out", "--port", "--rpc-url"),
    *("--shortfall", "--surplus", "--unit"),
}
# One word for two ideas: a time or a payee, a meter's id or the meter's wallet.
HOMONYMS = {"--to", "--meter"}


def walk(name, command):
    children = getattr(command, "commands", {})
    if not children or command.invoke_without_command:
        yield name, command
    for word, child in children.items():
        yield from walk(f"{name} {word}", child)


@pytest.fixture(scope="module")
def commands():
    return dict(pair for each in root._installed_commands() for pair in walk(each.name, root._load(each)))


@pytest.fixture(scope="module")
def flags(commands):
    uses = defaultdict(dict)
    for name, command in commands.items():
        for each in command.params:
            if each.param_type_name == "option" and not each.hidden:
                uses[each.opts[0]][name] = each
    return uses


def differing(flags, trait, but):
    traits = {flag: {name: trait(each) for name, each in uses.items()} for flag, uses in flags.items()}
    return {flag: each for flag, each in traits.items() if len(set(each.values())) > 1 and flag not in but}


def test_help_begins_with_what_to_try(capsys):
    assert root.run(["--help"]) == 0
    shown = capsys.readouterr().out
    assert sorted(PANELS, key=lambda panel: shown.index(f" {panel} ─")) == list(PANELS)
    assert {each.panel for each in root._installed_commands()} == set(PANELS)


def test_every_command_takes_json(commands):
    assert {"buy", "orders", "orders import", "operator admit", "dashboard"} <= commands.keys()
    assert [name for name, each in commands.items() if ["--json"] not in [p.opts for p in each.params]] == []


def test_a_flag_has_one_metavar(flags):
    assert differing(flags, lambda each: each.metavar, but=HOMONYMS) == {}


def test_a_flag_has_one_first_sentence(flags):
    assert differing(flags, lambda each: each.help.split(". ")[0].rstrip("."), HOMONYMS | OWN_WORDS) == {}


def test_help_is_sentences_and_tells_of_defaults_in_one_way(flags):
    assert [
        (name, flag)
        for flag, uses in flags.items()
        for name, each in uses.items()
        if not (each.help or "").endswith(".") or isinstance(each.show_default, str) or "Else " in each.help
    ] == []


def test_commands_that_read_meter_files_take_the_same_hints(commands):
    hints = {flag for each in commands["inspect meter"].params for flag in each.opts if flag.startswith("--")}
    for name in "autopilot", "meter submit":
        assert hints <= {flag for each in commands[name].params for flag in each.opts}
