"""Write the references of the commands, the options and the API from the code: `make reference`."""

import argparse
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import fem_transport as ft
from fem_transport._cli.main import _parser
from fem_transport._options.declaration import Option
from fem_transport._tasks.option_tables import GROUPS, OPTIONS, default_text

DOCS = Path(__file__).resolve().parents[1]
NOTICE = "<!-- Written by `make reference`. Edit the code, not this page. -->"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" | ".join(cell.replace("|", "\\|") for cell in row) for row in (header, *rows)]
    lines.insert(1, " | ".join(["---"] * len(header)))
    return "\n".join(f"| {line} |" for line in lines)


def placeholders(metavar: str | Sequence[str], nargs: int | str | None) -> str:
    """Return what stands for an argument's values, such as "FILE FILE" or "IMG…"."""
    if not isinstance(metavar, str):
        return " ".join(metavar)
    return " ".join([metavar] * nargs) if isinstance(nargs, int) else metavar + "…" * bool(nargs)


def shared(names: Sequence[str], everything: Iterable[str]) -> str:
    """Return the sentence that refers to options.md for these options."""
    missing = [name for name in everything if name not in names]
    if not missing:
        return "It takes all [options](options.md)."
    if len(missing) < len(names):
        return f"It also takes the [options](options.md) other than `{'`, `'.join(missing)}`."
    return f"It also takes these [options](options.md): `{'`, `'.join(names)}`."


def options_page() -> Iterator[str]:
    def row(option: Option) -> Sequence[str]:
        value = option.metavar or "|".join(option.choices) or option.name.upper()
        value = placeholders(value, 0 if option.is_switch else option.nargs)
        usage = f"{option.name}=" if option.python_only else f"--{option.flag} {value}".strip()
        default = default_text(option) or ("off" if option.is_switch else "none")
        return f"`{usage}`", default, option.help

    yield from ("# Options", NOTICE)
    yield (
        "`geodesic`, `barycentre` and `distances` take these options. In Python each is a keyword, "
        "with `_`\nin the place of `-`. Those that are written with `=` exist only in Python. On "
        "the command line,\n`--output` is required, and `-o` is short for it. See also "
        "[choosing](choosing.md),\n[inputs](inputs.md) and [stopping](reference.md#stopping)."
    )
    for title, options in GROUPS.items():
        yield f"## {title.capitalize()}"
        yield table(("option", "default", "meaning"), map(row, options.values()))


def commands_page() -> Iterator[str]:
    def rows(parser: argparse.ArgumentParser) -> dict[argparse.Action, tuple[str, str]]:
        actions = (action for action in parser._actions if action.dest != "help")
        positional_first = sorted(actions, key=lambda action: bool(action.option_strings))
        return {action: (f"`{usage(action)}`", meaning(action)) for action in positional_first}

    def meaning(action: argparse.Action) -> str:
        if not action.help:
            raise ValueError(f"The argument {action.dest} needs a help text.")
        return action.help % ()

    def usage(action: argparse.Action) -> str:
        value = placeholders(action.metavar or action.dest.upper(), action.nargs)
        return " ".join(filter(None, [*action.option_strings[:1], value]))

    yield from ("# Commands", NOTICE)
    yield (
        "`python -m fem_transport` is the same as `fem-transport`, and every command has `--help`. "
        "Those that\ncompute run unchanged under `mpiexec`, and [PETSc's "
        "options](clusters.md#petsc-options) may follow their own."
    )
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    common = {
        row: action.option_strings[-1]
        for action, row in rows(commands.choices["geodesic"]).items()
        if action.dest in OPTIONS and not action.required
    }
    for parser in dict.fromkeys(commands.choices.values()):
        name, *aliases = (name for name, each in commands.choices.items() if each is parser)
        own = rows(parser)
        needed = [action for action in own if action.required]
        yield f"## {name}"
        yield f"```text\nfem-transport {name} {' '.join(map(usage, needed))}".strip() + "\n```"
        summary = parser.description.rstrip(".")
        yield f"{summary[0].upper()}{summary[1:]}." + "".join(f" Alias: `{a}`." for a in aliases)
        yield table(("argument", "meaning"), (row for row in own.values() if row not in common))
        if names := [common[row] for row in own.values() if row in common]:
            yield shared(names, common.values())


def entries(section: str) -> list[tuple[str, str]]:
    """List the names and meanings under a docstring's heading."""
    items = re.split(r"\n(?=\S)", textwrap.dedent(section))
    return [tuple(" ".join(item.split()).split(": ", 1)) for item in items]


def escaped(prose: str) -> str:
    """Escape each star outside code, as in (K, *grid), which would otherwise be emphasis."""
    return re.sub(r"(`.*?`)|\*", lambda found: found[1] or r"\*", prose)


def described(thing: Any, common: Sequence[tuple[str, str]] = ()) -> Iterator[str]:
    """Turn a docstring in Google's style into Markdown. Arguments in `common` are only named."""
    for paragraph in inspect.getdoc(thing).split("\n\n"):
        heading, _, body = paragraph.partition("\n")
        if heading in ("Args:", "Attributes:", "Raises:"):
            title = {"Args:": "argument", "Attributes:": "attribute", "Raises:": "raises"}[heading]
            rows = [(f"`{e[0]}`", escaped(e[1])) for e in entries(body) if e not in common]
            yield table((title, "when" if title == "raises" else "meaning"), rows)
            if names := [entry[0] for entry in entries(body) if entry in common]:
                yield shared(names, OPTIONS)
        elif heading == "Returns:":
            yield f"**Returns.** {escaped(' '.join(body.split()))}"
        elif ">>> " in paragraph:
            yield f"```pycon\n{textwrap.dedent(body if heading == 'Example:' else paragraph)}\n```"
        else:
            yield escaped(paragraph)


def call(name: str, function: Any, hidden: Sequence[str] = ()) -> str:
    """Return a signature without types, and with `**options` for the `hidden` keywords."""
    signature = inspect.signature(function)
    kept = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name not in ("self", *hidden)
    ]
    kept += [inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)] * bool(hidden)
    text = textwrap.fill(f"{name}{inspect.Signature(kept)}", 96, subsequent_indent=" " * 4)
    return f"```text\n{text}\n```"


def api_page() -> Iterator[str]:
    def arguments(function: Any) -> list[tuple[str, str]]:
        return entries(re.search(r"Args:\n(.*?)\n\n", inspect.getdoc(function), re.DOTALL)[1])

    yield from ("# Python API", NOTICE)
    yield from list(described(ft))[1:]
    yield "Only the names on this page are public. `help` shows the same text, with the types."
    public = {name: getattr(ft, name) for name in ft.__all__ if name != "__version__"}
    public = {name: each for name, each in public.items() if each.__name__ == name}
    options = [entry for entry in arguments(ft.geodesic) if entry[0] in OPTIONS]
    for name, function in public.items():
        if inspect.isfunction(function):
            common = options if "comm" in inspect.signature(function).parameters else []
            hidden = [entry[0] for entry in arguments(function) if entry in common]
            yield from (f"## ft.{name}", call(f"ft.{name}", function, hidden))
            yield from described(function, common)
    listed: dict[Any, str] = {}
    classes = [kind for kind in public.values() if inspect.isclass(kind)]
    for kind in sorted(classes, key=lambda kind: kind is not ft.Geodesic):
        yield from class_section(kind, listed)
    yield from ("## ft.terms", *described(ft.terms))
    terms = [getattr(ft.terms, name) for name in ft.terms.__all__ if name.islower()]
    rows = [(f"`{f.__name__}(step)`", escaped(" ".join(f.__doc__.split()))) for f in terms]
    yield table(("function", "meaning"), rows)


def class_section(kind: type, listed: dict[Any, str]) -> Iterator[str]:
    """Describe a class. `listed` has the heading of each method that is already on the page."""
    members = {
        name: member
        for name, member in inspect.getmembers(kind)
        if not name.startswith("_")
        and not (ft.Geodesic in kind.__bases__ and hasattr(ft.Geodesic, name))
    }
    attributes = {
        name: escaped(" ".join(member.__doc__.split()))
        for name, member in members.items()
        if isinstance(member, property | cached_property) and f" {name}: " not in kind.__doc__
    }
    yield f"## ft.{kind.__name__}"
    yield from described(kind)
    if kind in (ft.Geodesic, ft.Barycentre):
        yield f"[Results](results.md) describes its fields: `{'`, `'.join(attributes)}`."
    elif attributes:
        yield table(("attribute", "meaning"), ((f"`{n}`", text) for n, text in attributes.items()))
    methods = {name: member for name, member in members.items() if inspect.isfunction(member)}
    if earlier := [listed[method] for method in methods.values() if method in listed]:
        links = (f"[`{each}`](#{each.replace('.', '').lower()})" for each in earlier)
        yield f"It also has the methods {' and '.join(links)}."
    for name, method in methods.items():
        if method not in listed:
            listed[method] = f"{kind.__name__}.{name}"
            yield from (f"### {listed[method]}", call(name, method), *described(method))


def pages() -> dict[Path, str]:
    writers = {"commands.md": commands_page, "options.md": options_page, "api.md": api_page}
    return {DOCS / name: "\n\n".join(writer()) + "\n" for name, writer in writers.items()}


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
