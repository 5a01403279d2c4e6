"""The language of formulas: its vocabulary, its tokens and its parser.

A formula becomes a postfix program of the operations in the tables below. Nothing outside them can
run, so text from a visitor is never executed as Python.
"""

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from explorer.support.formatting import counted


@dataclass(frozen=True)
class Operation:
    """One step of a program: a function of the last `arity` values. A logical one gives 0 or 1."""

    function: Callable[..., Any]
    arity: int = 1
    logical: bool = False


def _logical(function: Callable[..., Any], arity: int = 2) -> Operation:
    # Truth is the number 1, so that (x > 0) + (y > 0) counts and -(x > 0) is defined.
    return Operation(lambda *operands: function(*operands) * 1.0, arity, logical=True)


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


VARIABLES = {"x": "x", "y": "y", "z": "z", "t": "t", "x_1": "x", "x_2": "y", "x_3": "z"}
CONSTANTS = {"pi": math.pi, "e": math.e}

# NumPy's functions that a formula may call, by their number of arguments.
_OF_NUMPY = {
    1: "abs sqrt cbrt exp log log2 log10 sin cos tan asin acos atan arcsin arccos arctan "
    "sinh cosh tanh sign floor ceil",
    2: "atan2 arctan2 pow mod hypot minimum maximum",
    3: "clip where",
}
FUNCTIONS = {
    name: Operation(getattr(np, name), arity)
    for arity, names in _OF_NUMPY.items()
    for name in names.split()
} | {
    "ln": Operation(np.log),
    "erf": Operation(_erf),
    "heaviside": Operation(lambda value: np.heaviside(value, 0.5)),
    "min": Operation(np.minimum, 2),
    "max": Operation(np.maximum, 2),
}
JUMPING = (FUNCTIONS["sign"], FUNCTIONS["heaviside"])
TWO_OR_MORE_ARGUMENTS = frozenset({"min", "max", "minimum", "maximum", "hypot"})

ARITHMETIC = {
    "+": Operation(np.add, 2),
    "-": Operation(np.subtract, 2),
    "*": Operation(np.multiply, 2),
    "/": Operation(np.divide, 2),
    "%": Operation(np.mod, 2),
    "^": Operation(np.power, 2),
}
COMPARISONS = {
    "<": _logical(np.less),
    "<=": _logical(np.less_equal),
    ">": _logical(np.greater),
    ">=": _logical(np.greater_equal),
    "==": _logical(np.equal),
    "!=": _logical(np.not_equal),
}
AND = _logical(np.logical_and)
OR = _logical(np.logical_or)
NOT = _logical(np.logical_not, 1)
NEGATE = Operation(np.negative)


class FormulaSyntaxError(Exception):
    """A cause and its remedy. The caller adds the formula."""

    def __init__(self, cause: str, remedy: str, position: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.position = cause, remedy, position


@dataclass(frozen=True)
class Token:
    """A number, a name or a sign, with its position in the text as it was typed."""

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
    """Splits a formula into tokens, however it was typed or pasted.

    `values` are those of the parameters that it may name.
    """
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
    """Returns plain lower-case text, and where each of its characters stood in the original."""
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
    """Whether a formula would read this name as its own, so that no parameter can have it."""
    return name in _NAMES or bool(_RUN_TOGETHER.fullmatch(name))


def _known_names(name: str, position: int, parameters: Mapping[str, float]) -> list[str]:
    """Splits a name such as `xsin` into those of the vocabulary, or says what may be meant."""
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


# A number, a variable's name, or an operation on the values before it.
Program: TypeAlias = list[float | str | Operation]

NESTING_LIMIT = 40
STEP_LIMIT = 5_000


def parse(text: str, values: Mapping[str, float] | None = None) -> Program:
    """Turns a formula into a program. Parts without a variable are computed at once."""
    with np.errstate(all="ignore"):
        return _Parser(tokenise(text, values)).formula()


class _Parser:
    """A recursive descent parser, with one method for each binding from the loosest to the
    tightest.
    """

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.index = 0
        self.depth = 0
        self.inside_bars = False

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self, *texts: str) -> str:
        if self.next.text not in texts:
            return ""
        self.index += 1
        return self.tokens[self.index - 1].text

    def error(self, cause: str, remedy: str) -> FormulaSyntaxError:
        return FormulaSyntaxError(cause, remedy, self.next.position)

    def unexpected(self) -> FormulaSyntaxError:
        text = self.next.text
        if not text:
            return FormulaSyntaxError("it ends too early", "Add the missing value.")
        remedy = {
            ",": "Write decimals with a point, as in 0.5.",
            ")": "Check the brackets and what stands in them.",
        }.get(text, "Add the missing value or operator before it.")
        return self.error(f"{text[:30]!r} is unexpected", remedy)

    def close(self, sign: str) -> None:
        if not self.next.text:
            raise FormulaSyntaxError(f"a closing {sign!r} is missing", "Add it.")
        if not self.take(sign):
            raise self.unexpected()

    def nested(self, rule: Callable[[], Program]) -> Program:
        self.depth += 1
        if self.depth > NESTING_LIMIT:
            raise self.error(f"it nests deeper than {NESTING_LIMIT} levels", "Simplify it.")
        program = rule()
        self.depth -= 1
        return program

    def enclosed(self, bars: bool = False) -> Program:
        outer, self.inside_bars = self.inside_bars, bars
        program = self.nested(self.conditional)
        self.inside_bars = outer
        return program

    def formula(self) -> Program:
        program = self.conditional()
        if self.next.text:
            raise self.unexpected()
        return program

    def conditional(self) -> Program:
        value = self.disjunction()
        if not self.take("if"):
            return value
        condition = self.disjunction()
        self.close("else")
        return _apply(FUNCTIONS["where"], condition, value, self.nested(self.conditional))

    def disjunction(self) -> Program:
        left = self.conjunction()
        while self.take("or") or (not self.inside_bars and self.take("|")):
            left = _apply(OR, left, self.conjunction())
        return left

    def conjunction(self) -> Program:
        left = self.comparison()
        while self.take("and"):
            left = _apply(AND, left, self.comparison())
        return left

    def comparison(self) -> Program:
        if self.take("not"):
            return _apply(NOT, self.nested(self.comparison))
        left = self.sum()
        chain: Program = []
        while sign := self.take(*COMPARISONS):
            right = self.sum()
            link = _apply(COMPARISONS[sign], left, right)
            chain = _apply(AND, chain, link) if chain else link
            left = right
        return chain or left

    def sum(self) -> Program:
        left = self.product()
        while sign := self.take("+", "-"):
            left = _apply(ARITHMETIC[sign], left, self.product())
        return left

    def product(self) -> Program:
        left = self.signed()
        previous = ""
        while True:
            if sign := self.take("*", "/", "%"):
                previous = sign
            elif not self.factor_follows(left):
                return left
            elif previous in ("/", "%"):
                raise self.error(
                    "a product without * after a division can be read in two ways",
                    "Add brackets, as in (1/2)x or 1/(2x).",
                )
            left = _apply(ARITHMETIC[sign or "*"], left, self.signed())

    def factor_follows(self, left: Program) -> bool:
        """Whether a product is written without its sign, as in 2x or 2|x|."""
        text = self.next.text
        if text == "|":
            after_condition = isinstance(left[-1], Operation) and left[-1].logical
            return not self.inside_bars and not after_condition
        if self.next.is_parameter:
            return True
        return text in ("(", "√", *VARIABLES, *CONSTANTS, *FUNCTIONS)

    def signed(self) -> Program:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if sign == "+" else _apply(NEGATE, operand)
        base_is_e = self.next.text == "e"
        base = self.atom()
        if not self.take("^"):
            return base
        exponent = self.nested(self.signed)
        if base_is_e and self.tokens[self.index - 1].text != ")" and self.factor_follows(base):
            raise self.error("it is unclear where the exponent ends", "Write e^(2x) or e^2*x.")
        return _apply(ARITHMETIC["^"], base, exponent)

    def atom(self) -> Program:
        number = self.next.number
        if number is not None:
            self.index += 1
            return _constant(number)
        if name := self.take(*VARIABLES):
            return [VARIABLES[name]]
        if name := self.take(*CONSTANTS):
            return [CONSTANTS[name]]
        if name := self.take(*FUNCTIONS):
            return self.call(name)
        if self.take("√"):
            return _apply(FUNCTIONS["sqrt"], self.nested(self.atom))
        if opening := self.take("(", "|"):
            inner = self.enclosed(bars=opening == "|")
            self.close(")" if opening == "(" else "|")
            return inner if opening == "(" else _apply(FUNCTIONS["abs"], inner)
        raise self.unexpected()

    def call(self, name: str) -> Program:
        power = None
        if self.take("^"):  # sin^2(x); a negative power could mean the inverse function
            power = self.next.number
            if power is None or power < 0:
                raise self.error(f"this power of {name} is unclear", f"Write {name}(x)^2.")
            self.index += 1
        if not self.take("("):
            raise self.error(f"{name} needs brackets", f"Write {name}(x).")
        arguments = [self.enclosed()]
        while self.take(","):
            arguments.append(self.enclosed())
        self.close(")")
        operation = FUNCTIONS[name]
        while name in TWO_OR_MORE_ARGUMENTS and len(arguments) > 2:
            arguments[:2] = [_apply(operation, *arguments[:2])]
        if len(arguments) != operation.arity:
            raise FormulaSyntaxError(
                f"{name} takes {counted(operation.arity, 'argument')} and has {len(arguments)}",
                "Separate arguments with commas, and write decimals with a point.",
            )
        value = _apply(operation, *arguments)
        return value if power is None else _apply(ARITHMETIC["^"], value, _constant(power))


def _apply(operation: Operation, *operands: Program) -> Program:
    steps = [step for operand in operands for step in operand]
    if all(isinstance(step, float) for step in steps):
        # Folding in floating point refuses 9^9^9 here, and in no time.
        return _constant(float(operation.function(*steps)))
    if len(steps) > STEP_LIMIT:  # nested chains of comparisons double at each level
        raise FormulaSyntaxError("it takes too many steps to evaluate", "Simplify it.")
    return [*steps, operation]


def _constant(value: float) -> Program:
    if not math.isfinite(value):
        raise FormulaSyntaxError(
            "a part of it is too large or undefined",
            "Look for a huge power, a division by zero, or a root or logarithm of a negative "
            "number.",
        )
    return [value]
