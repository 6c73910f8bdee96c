"""Write measured figures into the manual, between `<!-- measured NAME -->` and `<!-- end -->`."""

import datetime
import io
import os
import platform
import re
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
MOST_BYTES = 100_000  # of a picture


class Manual:
    """README.md and docs/, or a copy of them in `copy`, which a trial run may spoil.

    Attributes:
        command: what renews the figures that are being written. It stands under each table.
    """

    def __init__(self, copy: Path | None = None) -> None:
        self.root, self.command = copy or ROOT, ""
        if copy:
            shutil.copytree(ROOT / "docs", copy / "docs", dirs_exist_ok=True)
            shutil.copy(ROOT / "README.md", copy)

    def text(self, name: str, text: str) -> None:
        """Fill a mark. Within a paragraph the mark must not begin a line, or Markdown ends it."""
        mark = re.compile(rf"(<!-- measured {re.escape(name)} -->).*?(<!-- end -->)", re.DOTALL)
        pages = [self.root / "README.md", *self.root.glob("docs/*.md")]
        found = [page for page in pages for _ in mark.findall(page.read_text("utf-8"))]
        print(text.strip(), end="\n\n", flush=True)
        if len(found) != 1:
            raise LookupError(f"The manual must have one mark for {name}, and has {len(found)}.")
        filled = mark.sub(lambda old: old[1] + text + old[2], found[0].read_text("utf-8"))
        found[0].write_text(filled, "utf-8")

    def table(
        self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], note: str = ""
    ) -> None:
        """Fill a mark with a table, a note, and how, where and when it was measured."""
        lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
        lines.insert(1, "|---" * len(header) + "|")
        origin = f"*Measured by `{self.command}` on {machine()}, {datetime.date.today()}.*"
        self.text(name, "\n".join(["", "", *lines, "", f"{note} {origin}".strip(), "", ""]))

    def picture(self, name: str, picture: Figure | Image.Image) -> None:
        """Write docs/pictures/NAME.jpg, of the best quality that is small enough."""
        if isinstance(picture, Figure):
            picture.savefig(drawn := io.BytesIO(), dpi=120)
            picture = Image.open(drawn)
        file = self.root / "docs" / "pictures" / f"{name}.jpg"
        for quality in range(90, 10, -5):
            picture.convert("RGB").save(file, quality=quality)
            if file.stat().st_size <= MOST_BYTES:
                return


def machine() -> str:
    """Such as "2 cores of AMD EPYC 7B13"."""
    processors = Path("/proc/cpuinfo")
    model = processors.exists() and re.search(r"model name\s*: (.+)", processors.read_text())
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}"
