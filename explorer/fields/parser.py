"""Turns a formula into a postfix program of allowed operations."""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from explorer.fields import vocabulary
from explorer.fields.tokens import FormulaSyntaxError, Token, tokenise
from explorer.fields.vocabulary import ARITHMETIC, COMPARISONS, FUNCTIONS, Operation
from explorer.support.formatting import counted

# A number, a variable's name, or an operation on the values before it.
Program: TypeAlias = list[float | str | Operation]

NESTING_LIMIT = 40
STEP_LIMIT = 5_000


def parse(text: str, values: Mapping[str, float] | None = None) -> Program:
    with np.errstate(all="ignore"):
        return _Parser(tokenise(text, values)).formula()


class _Parser:
    """Recursive descent, from the loosest binding to the tightest."""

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
            left = _apply(vocabulary.OR, left, self.conjunction())
        return left

    def conjunction(self) -> Program:
        left = self.comparison()
        while self.take("and"):
            left = _apply(vocabulary.AND, left, self.comparison())
        return left

    def comparison(self) -> Program:
        if self.take("not"):
            return _apply(vocabulary.NOT, self.nested(self.comparison))
        left = self.sum()
        chain: Program = []
        while sign := self.take(*COMPARISONS):
            right = self.sum()
            link = _apply(COMPARISONS[sign], left, right)
            chain = _apply(vocabulary.AND, chain, link) if chain else link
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
        return text in ("(", "√", *vocabulary.VARIABLES, *vocabulary.CONSTANTS, *FUNCTIONS)

    def signed(self) -> Program:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if sign == "+" else _apply(vocabulary.NEGATE, operand)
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
        if name := self.take(*vocabulary.VARIABLES):
            return [vocabulary.VARIABLES[name]]
        if name := self.take(*vocabulary.CONSTANTS):
            return [vocabulary.CONSTANTS[name]]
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
        while name in vocabulary.TWO_OR_MORE_ARGUMENTS and len(arguments) > 2:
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
