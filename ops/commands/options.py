"""Reads a command's settings. Flags beat STREAM_POC_* variables, which beat a TOML file."""

import ast
import difflib
import functools
import os
import pkgutil
import sys
import tomllib
from collections.abc import Callable, Iterable, Iterator
from inspect import getsource
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, get_args

import click
import msgspec
from msgspec import inspect

from stream_poc.errors import InputError
from stream_poc.inputs.rules.mapping import as_items, parse_pairs
from stream_poc.settings import SECRET

PREFIX = "STREAM_POC_"

# These are named and not imported, as a command needs them only to check an unknown setting.
GROUPS = (
    "stream_poc.settings:DetectionSettings",
    "stream_poc.inputs.settings:InputSettings",
    "stream_poc.jobs.spark.settings:EngineSettings",
    "stream_poc.topologies.settings:KafkaSettings",
    "stream_poc.topologies.settings:WorkerSettings",
    "stream_poc.ops.monitoring.logs:LogSettings",
    "stream_poc.ops.console.settings:ConsoleSettings",
)

Command = Callable[..., None]

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
OUT_FILE = click.Path(dir_okay=False, writable=True, readable=False, path_type=Path)
PORT = click.IntRange(0, 65535)


class Setting(NamedTuple):
    """One field of a settings class, with what is needed to make a flag of it."""

    name: str
    annotation: Any
    kind: inspect.Type
    default: Any
    description: str
    secret: bool  # A secret gets no flag, as other users can see a command line.

    @property
    def flag(self) -> str:
        """The setting's name on the command line, such as --fraud-loss."""
        return "--" + self.name.replace("_", "-")


class _Given(NamedTuple):
    """A setting's raw value, and the flag, variable or file that gave it."""

    value: Any
    origin: str


def settings_of(group: type[msgspec.Struct]) -> Iterator[Setting]:
    """Describe each field of a settings class, from its type annotation and its docstring."""
    for field in msgspec.structs.fields(group):
        kind, secret = inspect.type_info(field.type), SECRET in get_args(field.type)
        kind = kind.type if isinstance(kind, inspect.Metadata) else kind
        default = {} if isinstance(kind, inspect.DictType) else field.default
        yield Setting(field.name, field.type, kind, default, _docstrings(group)[field.name], secret)


@functools.cache
def _docstrings(group: type) -> dict[str, str]:
    """Return the docstring under each field of a settings class, which only its source has."""
    if group is msgspec.Struct:
        return {}
    module = ast.parse(getsource(sys.modules[group.__module__]))
    classes = {each.name: each for each in module.body if isinstance(each, ast.ClassDef)}
    return _docstrings(group.__bases__[0]) | {
        ast.unparse(field.target): " ".join(ast.literal_eval(below.value).split())
        for field, below in pairwise(classes[group.__name__].body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    }


def with_settings(command: Command) -> Command:
    """Give a click command a flag for each field of the settings classes that it takes.

    Each parameter that is annotated with such a class receives one checked instance of it.
    """
    parameters = command.__annotations__.items()
    groups = {name: each for name, each in parameters if type(each) is type(msgspec.Struct)}
    settings = {each.name: each for group in groups.values() for each in settings_of(group)}

    @functools.wraps(command)
    def run(config: Path | None, **arguments: Any) -> None:
        given = _from_file(config) | _from_environment()
        _refuse_unknown({name: each for name, each in given.items() if name not in settings})
        for name, setting in settings.items():
            if (value := arguments.pop(name, None)) not in (None, ()):
                given[name] = _Given(value, setting.flag)
        command(**arguments, **{key: _build(group, given) for key, group in groups.items()})

    decorated: Command = run
    for setting in reversed(settings.values()):
        if not setting.secret:
            decorated = _option(setting)(decorated)
    text = "A TOML file of settings."
    return click.option("--config", type=FILE, envvar=f"{PREFIX}CONFIG", help=text)(decorated)


def out_folder(text: str, flag: str = "--out", **default: Any) -> Callable[[Command], Command]:
    """Return a click option for a folder to write in. Without a `default`, it is required."""
    kind = click.Path(file_okay=False, writable=True, path_type=Path)
    return click.option(
        flag, type=kind, required=not default, show_default=True, help=text, **default
    )


def flags_given() -> set[str]:
    """Return the names of the options that the running command was given as flags."""
    context = click.get_current_context(silent=True)
    return {name for name, value in (context.params if context else {}).items() if value}


def _option(setting: Setting) -> Callable[[Command], Command]:
    text = setting.description
    if isinstance(setting.kind, inspect.BoolType):
        return click.option(f"{setting.flag}/--no-{setting.flag[2:]}", default=None, help=text)
    if setting.default not in (None, (), {}, msgspec.NODEFAULT):
        text += f"  [default: {setting.default}]"
    if isinstance(setting.kind, inspect.LiteralType):
        metavar = f"[{'|'.join(map(str, setting.kind.values))}]"
    else:
        metavar = "N" if isinstance(setting.kind, inspect.IntType | inspect.FloatType) else "TEXT"
    if isinstance(setting.kind, inspect.DictType):
        metavar, text = "NAME.FIELD=VALUE", f"{text} Repeatable."
    multiple = isinstance(setting.kind, inspect.VarTupleType | inspect.DictType)
    return click.option(setting.flag, metavar=metavar, multiple=multiple, help=text)


def _from_file(path: Path | None) -> dict[str, _Given]:
    if path is None:
        return {}
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}. Mend the file.") from None
    return {
        key.replace("-", "_"): _Given(value, f"{key} in {path}") for key, value in table.items()
    }


def _from_environment() -> dict[str, _Given]:
    return {
        variable.removeprefix(PREFIX).lower(): _Given(value, variable)
        for variable, value in os.environ.items()
        if variable.startswith(PREFIX) and variable != f"{PREFIX}CONFIG"
    }


def _refuse_unknown(given: dict[str, _Given]) -> None:
    """Raise InputError for a setting that no command has.

    One file or environment may serve every command, so another command's setting is no mistake.
    """
    if not given:
        return
    known = [each.name for group in GROUPS for each in settings_of(pkgutil.resolve_name(group))]
    for name, (_, origin) in given.items():
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean {close[0]}?" if close else "Remove it; --help lists settings."
            raise InputError(f"Unknown setting {origin}. {remedy}")


def _build(group: type[msgspec.Struct], given: dict[str, _Given]) -> msgspec.Struct:
    settings = (setting for setting in settings_of(group) if setting.name in given)
    return group(**{setting.name: _convert(setting, given[setting.name]) for setting in settings})


def _convert(setting: Setting, given: _Given) -> Any:
    value = given.value
    # A repeatable setting is a TOML list or table, or a variable with ; between its items.
    if isinstance(setting.kind, inspect.VarTupleType | inspect.DictType) and isinstance(value, str):
        value = [item.strip() for item in value.split(";") if item.strip()]
    if isinstance(setting.kind, inspect.VarTupleType) and isinstance(value, dict):
        value = as_items(value)
    elif isinstance(setting.kind, inspect.DictType) and isinstance(value, list | tuple):
        value = _as_tables(setting.name, map(str, value))
    try:
        return msgspec.convert(value, setting.annotation, strict=False)
    except msgspec.ValidationError as error:
        problem = str(error).replace("`", "")
        if isinstance(setting.kind, inspect.LiteralType):
            problem = f"Choose from {', '.join(map(str, setting.kind.values))}"
        shown = "" if setting.secret else f" {given.value!r}"
        raise InputError(
            f"Setting {setting.name} ({given.origin}) has the bad value{shown}. {problem}."
        ) from None


def _as_tables(setting: str, items: Iterable[str]) -> dict[str, dict[str, str]]:
    """Parse `NAME.FIELD=VALUE` items into a table of fields for each name, as TOML would."""
    tables: dict[str, dict[str, str]] = {}
    for path, value in parse_pairs(setting, items).items():
        name, _, field = path.rpartition(".")
        if not name:
            raise InputError(f"Setting {setting} has {path!r}. Give it as NAME.FIELD=VALUE.")
        tables.setdefault(name, {})[field] = value
    return tables
