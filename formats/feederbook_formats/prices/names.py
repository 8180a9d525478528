"""Choosing one of a file's series by name."""

from collections.abc import Collection

from feederbook_contracts import InputError
from feederbook_formats.tables.words import words

_SHOWN = 12


def choose(name: str, options: Collection[str], wanted: str | None, usual: Collection[str] = ()) -> str:
    """The one option that has all the words of `wanted`. Among several, one that is `usual` wins."""
    found = list(options)
    if wanted is not None:
        asked = words(wanted)
        found = [each for each in options if "".join(words(each)) == "".join(asked)] or [
            each for each in options if set(asked) <= set(words(each))
        ]
        if not found:
            raise InputError(f"{name} has no prices named {wanted!r}. Give --column {_listed(options)}.")
    found = [each for each in found if each in usual] or found
    if len(found) > 1:
        raise InputError(f"{name} holds several series of prices. Pick one with --column {_listed(found)}.")
    return found[0]


def _listed(options: Collection[str]) -> str:
    shown = " or ".join(repr(each[:100]) for each in list(options)[:_SHOWN])
    return shown + (f" or one of {len(options) - _SHOWN} more" if len(options) > _SHOWN else "")
