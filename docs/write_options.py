"""Write options.md from the declarations of the options. A test checks that it is current."""

from pathlib import Path

from fem_transport._api.options import GROUPS, default_text

PAGE = Path(__file__).with_name("options.md")
OPENING = """# Options

<!-- Written by write_options.py. Edit the declarations, not this page. -->

`geodesic`, `barycentre` and `distances` take all of these. In Python each is a keyword, with `_`
for `-`, and those written with `=` exist only there. The command needs `--output`, or `-o`.
See also the [model](model.md), [inputs](inputs.md), and [stopping](reference.md#stopping).
"""


def row(option):
    value = option.metavar or "|".join(option.choices) or option.name.upper()
    value = "" if option.is_switch else value if isinstance(value, str) else " ".join(value)
    usage = f"{option.name}=" if option.python_only else f"--{option.flag} {value}".strip()
    default = default_text(option) or ("off" if option.is_switch else "none")
    cells = (f"`{usage}`", default, option.help)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n"


def page():
    return OPENING + "".join(
        f"\n## {title.capitalize()}\n\n| option | default | meaning |\n|---|---|---|\n"
        + "".join(map(row, options.values()))
        for title, options in GROUPS.items()
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
