"""Mathematics as inline SVG. It needs no script or font, and takes the colour of the text."""

from functools import lru_cache
from html import escape

_SIZE = 16
_COMMANDS = {1: "M", 2: "L", 3: "Q", 4: "C"}  # by Matplotlib's path codes; 79 closes a path


@lru_cache(maxsize=64)
def typeset(latex: str) -> str:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import TextPath

    path = TextPath((0, 0), f"${latex}$", _SIZE, FontProperties(math_fontfamily="cm"))
    outline = "".join(
        _COMMANDS[int(code)] + " ".join(f"{value:.2f}" for value in points)
        if code in _COMMANDS
        else "Z"
        for points, code in path.iter_segments(simplify=False)
    )
    box = path.get_extents().padded(2)
    return (
        f'<svg role="math" aria-label="{escape(latex)}" style="display:block;max-width:100%;'
        f'margin:.4em 0;width:{1.6 * box.width / _SIZE:.2f}em" '
        f'viewBox="{box.x0:.1f} {-box.y1:.1f} {box.width:.1f} {box.height:.1f}">'
        f'<path transform="scale(1,-1)" fill="currentColor" d="{outline}"/></svg>'
    )
