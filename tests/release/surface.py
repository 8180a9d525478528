"""Lists the public surface of the installed code, and compares it with that of a release.

A surface maps each public thing, such as `feederbook_contracts.Order.side`, to its details.
It holds no annotation and no defining module, so private code may move freely.

`python -m tests.release.surface > FILE` writes the snapshot of a new release. Never rewrite an old one.
"""

import contextlib
import dis
import enum
import importlib
import inspect
import io
import json
import re
import typing
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from http import HTTPStatus
from importlib import metadata
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from unittest.mock import Mock
from zoneinfo import ZoneInfo

import httpx
from pydantic import BaseModel

from feederbook_client.root import _root
from feederbook_contracts.chain.abi import artifact
from feederbook_deploy import compile as compiler
from feederbook_deploy.embedded import EmbeddedProvider
from feederbook_oracle.service.fleet.member import Member
from feederbook_oracle.service.fleet.server import Servers
from feederbook_oracle.service.server import listening
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.config.settings import Config
from feederbook_web.app import create_app
from feederbook_web.feeder.routes import feeder_router
from feederbook_web.pages import routing
from feederbook_web.pages.feeder_map import Map
from tests.release.taught import MODULES, NOT_CONSTRUCTED, ONLY_MEMBERS, RETURNED

_POSITIONAL = ("positional_only", "positional_or_keyword")
_SPECIAL_METHODS = ("__call__", "__contains__", "__enter__", "__getitem__", "__iter__", "__len__")


def default_of(value):
    """A simple default as text. Any other only counts as being there."""
    if isinstance(value, enum.Enum):
        return default_of(value.value)
    if isinstance(value, PurePath | Decimal):
        return repr(str(value))
    if (
        value is None
        or isinstance(value, bool | int | float | str | bytes)
        or (type(value) is tuple and not value)
    ):
        return repr(value)
    return "..."


def signature_entries(name, function, bound=False):
    """`bound` leaves out `self` or `cls`."""
    entries = {name: {"callable": True}}
    for place, parameter in enumerate(list(inspect.signature(function).parameters.values())[bound:]):
        if parameter.name.startswith("_"):
            continue
        kind = parameter.kind.name.lower()
        label = {"var_positional": "*", "var_keyword": "**"}.get(kind, parameter.name)
        details = entries[f"{name}({label})"] = {}
        if kind in _POSITIONAL:
            details["position"] = place
        if kind in ("positional_or_keyword", "keyword_only"):
            details["keyword"] = True
        if parameter.default is not parameter.empty:
            details["default"] = default_of(parameter.default)
        elif not kind.startswith("var_"):
            details["required"] = True
    return entries


def _is_own(cls):
    return cls.__module__.startswith(("feederbook_", "tests."))


def _attributes(cls):
    """Declared fields, and what `__init__` assigns to `self`, also in base classes."""
    names = set()
    for base in filter(_is_own, cls.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
        if code := getattr(vars(base).get("__init__"), "__code__", None):
            stores = (each for each in dis.get_instructions(code) if each.opname == "STORE_ATTR")
            names |= {each.argval for each in stores}
    if issubclass(cls, BaseModel):
        names = {name for name in names if not hasattr(BaseModel, name)}
    return {name for name in names if not name.startswith("_") or name in _SPECIAL_METHODS}


def class_entries(name, cls, constructed=True):
    entries = {name: {}}
    if issubclass(cls, enum.Enum):
        for key, member in cls.__members__.items():
            entries[f"{name}.{key}"] = {"value": repr(member.value)}
    elif constructed and _has_constructor(cls):
        entries |= signature_entries(name, cls)
    for base in cls.__mro__[1:]:
        if base is BaseModel or (base.__module__ == "builtins" and base is not object):
            entries[f"{name} is a {base.__name__}"] = {}
        entries |= {f"{name} is a {path}": {} for path, value in _public_objects().items() if value is base}
    if issubclass(cls, tuple):
        entries[f"{name} unpacks"] = {"fields": list(cls._fields)}
    return entries | _member_entries(name, cls)


def _member_entries(name, cls):
    entries = {}
    for key in _attributes(cls):
        path, member = f"{name}.{key}", inspect.getattr_static(cls, key, None)
        if isinstance(member, staticmethod | classmethod):
            entries |= signature_entries(path, getattr(cls, key))
        elif inspect.isfunction(member):
            entries |= signature_entries(path, member, bound=True)
            if getattr(member, "__isabstractmethod__", False):
                entries[path]["required"] = True
        elif key not in getattr(cls, "__members__", ()):
            entries[path] = {"attribute": True}
    return entries


def _has_constructor(cls):
    if getattr(cls, "_is_protocol", False):
        return False
    return not issubclass(cls, BaseException) or inspect.isfunction(cls.__init__)


def object_entries(name, value):
    if inspect.isclass(value):
        return class_entries(name, value, constructed=name not in NOT_CONSTRUCTED)
    if callable(value):
        return signature_entries(name, value)
    keys = value if isinstance(value, Mapping) else ()
    return {name: {}} | {f"{name}[{key}]": {} for key in keys}


@cache
def _public_objects():
    """What cannot be imported is left out, and so is reported as missing."""
    objects = {}
    for path, names in MODULES.items():
        try:
            module = importlib.import_module(path)
        except ModuleNotFoundError:
            continue
        for name in names or getattr(module, "__all__", ()):
            if hasattr(module, name):
                objects[f"{path}.{name}"] = getattr(module, name)
    return objects


def python_surface():
    entries = {}
    for path, value in _public_objects().items():
        entries |= object_entries(path, value)
    for path, cls in RETURNED.items():
        entries |= class_entries(path, cls, constructed=False)
    for path, members in ONLY_MEMBERS.items():
        taught = re.compile(rf"{re.escape(path)}\.(?!({'|'.join(members)})\b)")
        entries = {name: details for name, details in entries.items() if not taught.match(name)}
    return entries


def command_entries(name, command):
    entries, place = {name: {}}, 0
    for parameter in command.params:
        details = {"required": True} if parameter.required else {"default": default_of(parameter.default)}
        if parameter.nargs == -1 or parameter.multiple:
            details["repeats"] = True
        if parameter.param_type_name == "argument":
            place += 1
            labels = [f"argument {place}"]
        else:
            details["takes_value"] = not parameter.is_flag
            labels = [*parameter.opts, *parameter.secondary_opts]
            if parameter.envvar:
                details["variable"] = parameter.envvar
        for label in labels:
            entries[f"{name}({label})"] = details
            for choice in parameter.type_descriptor.choices or ():
                entries[f"{name}({label}) takes {getattr(choice, 'value', choice)}"] = {}
    for word, each in getattr(command, "commands", {}).items():
        entries |= command_entries(f"{name} {word}", each)
    return entries


def command_surface():
    points = metadata.entry_points(group="feederbook.commands")
    root = _root(command for point in points for command in point.load())
    context = root.make_context("feederbook", [], resilient_parsing=True)
    entries = command_entries("feederbook", root)
    for word in list(root.commands):
        entries |= command_entries(f"feederbook {word}", root.resolve_command(context, [word])[1])
    with contextlib.redirect_stdout(io.StringIO()) as usage, contextlib.suppress(SystemExit):
        compiler.main(["--help"])
    for flag in re.findall(r"--\w[\w-]*", usage.getvalue()):
        entries[f"python -m feederbook_deploy.compile({flag})"] = {}
    return entries


def _response_fields(schema, schemas, path=""):
    if reference := schema.get("$ref"):
        schema = schemas[reference.rpartition("/")[2]]
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from _response_fields(inner, schemas, f"{path}.{key}")
    for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from _response_fields(inner, schemas, path)


def _route(method, path):
    """A client never sees the name of a path's parameter."""
    return f"dashboard {method.upper()} {re.sub(r'{[^}]*}', '{}', path)}"


def dashboard_surface():
    """The routes are listed and never called, so they need no index and no grid."""
    app = create_app(Mock(), ZoneInfo("UTC"), Map(feeder_router(Mock(), Mock(), None), ""))
    document, entries = app.openapi(), {_route("get", app.openapi_url): {}}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            name = _route(method, path)
            entries[name] = {}
            for each in operation.get("parameters", ()):
                if each["in"] == "query":
                    default = {"default": default_of(each["schema"].get("default"))}
                    entries[f"{name}({each['name']})"] = {"required": True} if each["required"] else default
            body = operation["responses"]["200"].get("content", {}).get("application/json", {})
            for field in _response_fields(body.get("schema", {}), document["components"]["schemas"]):
                entries[f"{name} gives {field[1:]}"] = {}
    for page in routing.router(Mock()).routes:
        name = _route("get", page.path)
        entries[name] = {}
        for each in page.dependant.query_params:
            entries[f"{name}({each.alias})"] = {"required": True} if each.field_info.is_required() else {}
    return entries


def oracle_surface():
    """These servers keep no table of routes, so each documented one is asked for, on loopback."""
    paths = ["/healthz", "/metrics", "/v1/records/1"]
    members = [Member(Path(name), None) for name in ("ADDRESS", "OTHER")]
    entries = {}
    with contextlib.ExitStack() as stack:
        state = StateDirectory(Path(stack.enter_context(TemporaryDirectory())))
        client = stack.enter_context(httpx.Client(trust_env=False))
        fleet = Servers(members, stack)
        for member in members:
            member.state = state
            fleet.place(member, 0)
        servers = {
            "oracle": (stack.enter_context(listening(0, None, state, members[0].monitor)), paths),
            "fleet": (
                fleet.url(members[0], 0).removesuffix("/markets/ADDRESS"),
                ["/healthz", "/metrics", "/markets", *(f"/markets/ADDRESS{path}" for path in paths)],
            ),
        }
        for server, (url, asked) in servers.items():
            for path in asked:
                if client.get(url + path).status_code != HTTPStatus.NOT_FOUND:
                    entries[f"{server} GET {path}"] = {}
    return entries


def rpc_surface():
    return {f"sandbox {method}": {} for method in EmbeddedProvider()._methods}


def setting_entries(name, model):
    entries = {name: {}}
    for key, field in model.model_fields.items():
        path = f"{name}({field.alias or key})"
        entries[path] = {"required": True} if field.is_required() else {"default": default_of(field.default)}
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                # The loader fills in a section that the file leaves out.
                entries[path] = {}
                entries |= setting_entries(f"{name} [{field.alias or key}]", kind)
            elif inspect.isclass(kind) and issubclass(kind, enum.Enum):
                entries |= {f"{path} takes {member.value}": {} for member in kind}
            elif typing.get_origin(kind) is typing.Literal:
                entries |= {f"{path} takes {value}": {} for value in typing.get_args(kind)}
    return entries


def _abi_types(parameters, named=True):
    words = []
    for each in parameters:
        kind = each["type"]
        if "components" in each:
            kind = f"({_abi_types(each['components'], named)}){kind.removeprefix('tuple')}"
        labels = ["indexed" if each.get("indexed") else "", each["name"]] if named else []
        words.append(" ".join(filter(None, [kind, *labels])))
    return ",".join(words)


def abi_entries(contract, abi):
    entries = {}
    for each in abi:
        inputs = each.get("inputs", ())
        name = f"{contract} {each['type']} {each.get('name', '')}({_abi_types(inputs, named=False)})"
        entries[name] = {"inputs": _abi_types(inputs)}
        if each["type"] == "function":
            entries[name] |= {"outputs": _abi_types(each["outputs"]), "mutability": each["stateMutability"]}
    return entries


def abi_surface():
    return abi_entries("Market", artifact("Market").abi) | abi_entries("TestToken", artifact("TestToken").abi)


PARTS = {
    "abi": abi_surface,
    "command": command_surface,
    "python": python_surface,
    "route": lambda: dashboard_surface() | oracle_surface() | rpc_surface(),
    "setting": lambda: setting_entries("market.toml", Config),
}


def breaks(released, current):
    """A sentence for each thing that a program written for `released` would trip over."""
    found = []
    for name, before in released.items():
        if name not in current:
            found.append(f"{name} is missing")
            continue
        for key, value in before.items():
            # What was required may become optional, and a default that is not simple may be anything.
            kept = key in current[name] if value == "..." else current[name].get(key) == value
            if key != "required" and not kept:
                found.append(f"{name}: {key} was {value}, and is {current[name].get(key, 'absent')}")
    for name, details in current.items():
        owner = name.rpartition("(" if name.endswith(")") else ".")[0]
        if details.get("required") and owner in released and not released.get(name, {}).get("required"):
            found.append(f"{name} is required, and was not")
    return sorted(found)


def read_snapshot(path):
    """Each line is a part, a name and its details, with tabs between them."""
    parts = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        part, name, details = line.split("\t")
        parts.setdefault(part, {})[name] = json.loads(details)
    return parts


if __name__ == "__main__":
    for part, listing in PARTS.items():
        for name, details in sorted(listing().items()):
            print(part, name, json.dumps(details, sort_keys=True), sep="\t")
