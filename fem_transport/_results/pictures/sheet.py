"""A page of text and pictures, laid out from the top down.

Every run draws one. Loading Matplotlib and drawing it there would take ten times as long.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from fem_transport._results.pictures.painter import GAP

_MARGIN = 12
_LINE = 20


class Sheet:
    """A page that grows to hold what is put on it."""

    def __init__(self) -> None:
        self._pictures: list[tuple[Image.Image, int, int]] = []
        self._texts: list[tuple[str, int, int]] = []
        self._right = self._bottom = _MARGIN

    def line(self, text: str) -> None:
        """Add a line of text, taken literally."""
        self._write(text, _MARGIN)
        self._bottom += _LINE

    def row(self, pictures: list[Image.Image], pitch: int, indent: int = 0) -> None:
        """Add pictures whose left edges are `pitch` pixels apart."""
        for index, picture in enumerate(pictures):
            left = _MARGIN + indent + index * pitch
            self._pictures.append((picture, left, self._bottom))
            self._right = max(self._right, left + picture.width)
        self._bottom += max(picture.height for picture in pictures) + GAP

    def captions(self, texts: list[str], pitch: int) -> None:
        """Add a line of texts in the columns of a row."""
        for index, text in enumerate(texts):
            self._write(text, _MARGIN + index * pitch)
        self._bottom += _LINE

    def space(self) -> None:
        self._bottom += _LINE // 2

    def picture(self) -> Image.Image:
        """Return the finished page."""
        page = Image.new("RGB", (self._right + _MARGIN, self._bottom + _MARGIN), (244, 244, 244))
        for picture, left, top in self._pictures:
            page.paste(picture, (left, top))
        pen = ImageDraw.Draw(page)
        for text, left, top in self._texts:
            pen.text((left, top), text, fill="black", font=_font())
        return page

    def _write(self, text: str, left: int) -> None:
        text = printable(text)
        self._texts.append((text, left, self._bottom))
        self._right = max(self._right, left + round(_font().getlength(text)))


def printable(text: str) -> str:
    """Text without the control characters and undecodable bytes that a file's name may hold."""
    return "".join(character if character.isprintable() else "?" for character in text)


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Matplotlib's font, found without importing it: Pillow's own has no Greek."""
    package = find_spec("matplotlib")
    if package and package.origin:
        file = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
        if file.exists():
            return ImageFont.truetype(file, 14, layout_engine=ImageFont.Layout.BASIC)
    return ImageFont.load_default(14)
