"""Finding a strategy by name: a built-in one, or a user's `module:Class`."""

import sys
from importlib import import_module, invalidate_caches
from inspect import isabstract
from pathlib import Path
from types import ModuleType

from feederbook_agents.bidding.baselines import Truthful, ZeroIntelligence
from feederbook_agents.bidding.strategy import Strategy, fault_text
from feederbook_agents.bidding.zero_intelligence_plus import Zip
from feederbook_contracts import InputError

STRATEGIES: dict[str, type[Strategy]] = {
    "truthful": Truthful,
    "zero-intelligence": ZeroIntelligence,
    "zip": Zip,
}


def strategy_named(name: str, seed: int = 0) -> Strategy:
    """Create a strategy with the given random `seed`.

    `name` is a key of `STRATEGIES`, in any case, or `module:Class` for a subclass of `Strategy`. That
    module may be installed, or lie in the current folder. Raises `InputError` if the class cannot be found,
    loaded or started.
    """
    kind = STRATEGIES.get(name.lower()) or _own_class(name)
    try:
        strategy = kind(seed)
    except Exception as error:
        raise InputError(
            f"Strategy {name} could not start, {fault_text(error)}. It is called with the seed alone."
        ) from error
    if not hasattr(strategy, "_draws"):
        raise InputError(f"Strategy {name} was not set up. Call super().__init__(seed) in its __init__.")
    return strategy


def _own_class(name: str) -> type[Strategy]:
    module_name, _, class_name = name.partition(":")
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in (*module_name.split("."), class_name)):
        raise InputError(
            f'There is no strategy "{name}". Choose {", ".join(STRATEGIES)}, or name your own as '
            "module:Class, such as mine:Patient for mine.py in the current folder."
        )
    kind = getattr(_module(module_name, name), class_name, None)
    if kind is None:
        raise InputError(f"Strategy {name}: module {module_name} has no {class_name}. Check the spelling.")
    if not (isinstance(kind, type) and issubclass(kind, Strategy)):
        raise InputError(f"Strategy {name}: make it a subclass of feederbook_agents.bidding.Strategy.")
    # Python does not enforce `final`, and a `quote` of one's own would escape the band.
    if kind.quote is not Strategy.quote or isabstract(kind):
        raise InputError(f"Strategy {name}: write the method `propose(side, band)`, and leave `quote` alone.")
    return kind


def _module(module_name: str, name: str) -> ModuleType:
    # Last on the path and only for now, so that a stray file cannot stand in for a library.
    sys.path.append(folder := str(Path.cwd()))
    invalidate_caches()
    try:
        return import_module(module_name)
    except SyntaxError as error:
        raise InputError(f"Strategy {name}: {error.filename}, line {error.lineno}: {error.msg}.") from error
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(
                f"Strategy {name}: there is no module {module_name}. Install it, or put it in {folder}."
            ) from None
        raise InputError(f"Strategy {name} could not be loaded, {fault_text(error)}") from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
