"""Write the commands' help into commands.md. Run this after changing a command or a flag."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from typer.main import get_command

from lhdist.cli.main import app

PAGE = Path(__file__).with_name("commands.md")
GENERATED = re.compile(r"(<!-- Generated .*?-->\n).*(<!-- End )", re.DOTALL)
SHARED_FROM = 3  # A flag that this many commands have is listed once, for all of them.


def is_flag(parameter: Any) -> bool:
    return parameter.opts[0].startswith("-")


def describe(flag: Any) -> str:
    """Return a flag's item in a list: its spellings, its help and its default."""
    names = [" ".join(filter(None, [name, flag.metavar])) for name in flag.opts]
    text = f"- `{'`, `'.join(names + flag.secondary_opts)}`: {flag.help}"
    if flag.default not in (None, False) and flag.default is not True:
        text += f" The default is `{flag.default}`."
    return text + " It may be repeated." * flag.multiple


def usage(name: str, command: Any) -> str:
    words = ["lhdist", name]
    for parameter in command.params:
        word = parameter.metavar or parameter.name.upper()
        if not is_flag(parameter):
            word += "..." * (parameter.nargs == -1)
            words.append(word if parameter.required else f"[{word}]")
        elif parameter.required:
            words += [parameter.opts[0], word]
    return " ".join(words)


def reference() -> str:
    """Return a section for the flags that commands share, and then one for each command."""
    commands = get_command(app).commands
    owners = defaultdict(list)
    for name, command in commands.items():
        for flag in filter(is_flag, command.params):
            owners[describe(flag)].append(name)
    shared = defaultdict(list)
    for item, names in owners.items():
        if len(names) >= SHARED_FROM:
            shared[", ".join(f"`{name}`" for name in names)].append(item)

    parts = ["## Shared flags"]
    for names, items in shared.items():
        parts += [f"For {names}:", "\n".join(items)]
    for name, command in commands.items():
        items = map(describe, filter(is_flag, command.params))
        own = [item for item in items if len(owners[item]) < SHARED_FROM]
        parts += [f"## {name}", f"`{usage(name, command)}`: {command.help}", "\n".join(own)]
    return "\n\n".join(filter(None, parts))


def current_page() -> str:
    """Return the page as it should be."""
    return GENERATED.sub(
        lambda old: f"{old[1]}\n{reference()}\n\n{old[2]}", PAGE.read_text("utf-8")
    )


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
