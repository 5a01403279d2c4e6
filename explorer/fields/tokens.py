"""Splits a formula into numbers, names and signs, however they were typed or pasted."""

import difflib
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from explorer.fields.vocabulary import CONSTANTS, FUNCTIONS, VARIABLES


class FormulaSyntaxError(Exception):
    """A cause and its remedy. The caller adds the formula."""

    def __init__(self, cause: str, remedy: str, position: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.position = cause, remedy, position


@dataclass(frozen=True)
class Token:
    text: str  # in its one standard spelling; empty at the end
    position: int
    number: float | None = None
    is_parameter: bool = False


_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SPELLINGS = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("[{", "("),
    **dict.fromkeys("]}", ")"),
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    **dict.fromkeys("\u200b\u2060\ufeff", " "),
    **{"≠": "!=", "π": " pi ", "∧": "&", "∨": " or ", "¬": "!", "ˆ": "^"},
    **{"₁": "_1 ", "₂": "_2 ", "₃": "_3 "},
}
_SIGNS = {
    **{"**": "^", ".^": "^", ".*": "*", "./": "/", "~=": "!=", "<>": "!="},
    **{"&&": "and", "&": "and", "||": "or", "!": "not", "~": "not"},
}
_KEYWORDS = ("and", "or", "not", "if", "else")
_NAMES = (*VARIABLES, *CONSTANTS, *FUNCTIONS, *_KEYWORDS)
_TOKEN = re.compile(
    r"""\s+
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed][-+]?[0-9]+)?)
    | (?P<superscript>[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    | (?:np\.|numpy\.|math\.|\\)?(?P<name>[a-z_][a-z_0-9]*)
    | (?P<sign>\*\*|\.[*/^]|[<>=!~]=|<>|&&|(?<=\s)\|\|(?=\s)|[-+*/%^<>(),|&!~√])""",
    re.VERBOSE,
)
_RUN_TOGETHER = re.compile(rf"((?:pi|[xyzt])+?)({'|'.join(FUNCTIONS)}|e)?")


def tokenise(text: str, values: Mapping[str, float] | None = None) -> list[Token]:
    """`values` are those of the parameters that it may name."""
    parameters = {name.lower(): value for name, value in (values or {}).items()}
    plain, origins = _standardise(text)
    tokens: list[Token] = []
    index = 0
    while index < len(plain):
        match, position = _TOKEN.match(plain, index), origins[index]
        if match is None:
            remedy = "Use numbers, x, y, z, t, + - * / ^ and functions such as sin(x)."
            if plain[index] == "=":
                remedy = "Type only the right-hand side, or compare with ==."
            raise FormulaSyntaxError(f"{text[position]!r} is not allowed", remedy, position)
        index = match.end()
        if number := match["number"]:
            tokens.append(Token(number, position, float(number.replace("d", "e"))))
        elif superscript := match["superscript"]:
            power = superscript.translate(_SUPERSCRIPTS)
            tokens += [Token("^", position), Token(power, position, float(power))]
        elif (name := match["name"]) in parameters:
            tokens.append(Token(name, position, float(parameters[name]), is_parameter=True))
        elif name:
            tokens += [Token(part, position) for part in _known_names(name, position, parameters)]
        elif sign := match["sign"]:
            tokens.append(Token(_SIGNS.get(sign, sign), position))
    return [*tokens, Token("", len(text))]


def _standardise(text: str) -> tuple[str, list[int]]:
    """Plain lower-case text, and where each of its characters stood in the original."""
    pieces = []
    for character in text:
        if ord(character) in _SUPERSCRIPTS or character in _SPELLINGS:
            pieces.append(_SPELLINGS.get(character, character))
        elif character in "½¼¾⅓⅔":
            pieces.append("({}/{})".format(*unicodedata.normalize("NFKC", character)[::2]))
        elif unicodedata.decomposition(character).startswith(("<font>", "<wide>")):
            plain = unicodedata.normalize("NFKC", character).lower()
            pieces.append(_SPELLINGS.get(plain, plain))
        else:
            pieces.append(character.lower())
    return "".join(pieces), [index for index, piece in enumerate(pieces) for _ in piece]


def is_reserved(name: str) -> bool:
    return name in _NAMES or bool(_RUN_TOGETHER.fullmatch(name))


def _known_names(name: str, position: int, parameters: Mapping[str, float]) -> list[str]:
    if name in _NAMES:
        return [name]
    if product := _RUN_TOGETHER.fullmatch(name):  # xy, pix, xsin
        return [*re.findall("pi|.", product[1]), *filter(None, [product[2]])]
    if re.fullmatch("[xyzt][0-9]+", name):
        remedy = "The coordinates are x, y and z, and a power is written x^2."
    elif close := difflib.get_close_matches(name, [*FUNCTIONS, "pi", *parameters], n=1):
        remedy = f"Did you mean {close[0]}?"
    elif parameters:
        remedy = f"The parameters are {', '.join(parameters)}. Add it to them, or correct it."
    else:
        remedy = "Use x, y, z, t, pi, e and functions such as sin, exp, sqrt, abs, min or where."
    raise FormulaSyntaxError(f"the name {name[:30]!r} is unknown", remedy, position)
