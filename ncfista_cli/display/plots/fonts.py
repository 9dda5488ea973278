"""Fonts for names in scripts that matplotlib's own font lacks, such as Chinese or Thai."""

import contextlib
import unicodedata

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_OWN_FAMILY = "DejaVu Sans"


def _lacking(path: str, letters: set[str]) -> set[str]:
    font = FT2Font(path)
    return {letter for letter in letters if not (font.scalable and font.get_char_index(ord(letter)))}


def _needs_shaping(letter: str) -> bool:
    """Whether it runs from right to left, or joins the letter before it."""
    return unicodedata.bidirectional(letter) in ("R", "AL") or unicodedata.category(letter) == "Mc"


def choose_fonts(figure: Figure) -> list[str]:
    """Let the texts fall back on installed fonts. Returns a warning if that is not enough."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    letters = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    missing, families = _lacking(font_manager.findfont(_OWN_FAMILY), letters), [_OWN_FAMILY]
    # Regular faces come first, so that a name is not drawn in bold.
    for path in sorted(
        font_manager.findSystemFonts() if missing else [], key=lambda p: ("Regular" not in p, p)
    ):
        with contextlib.suppress(RuntimeError, OSError):  # The file may be damaged, or hold only bitmaps.
            if missing and (rest := _lacking(path, missing)) != missing:
                font_manager.fontManager.addfont(path)
                missing, families = rest, [*families, FT2Font(path).family_name]
    for text in texts:
        text.set_fontfamily(families)
    if missing:
        shown = "".join(sorted(missing)[:5])
        return [
            f"no installed font has the letters {shown}, so they show as boxes; install one, such as Noto"
        ]
    if matplotlib.__version_info__[:2] < (3, 11) and any(map(_needs_shaping, letters)):
        return ["some names are in a script whose letters only matplotlib 3.11 or later can order and join"]
    return []
