"""From the text of a formula to the steps that work it out. The text itself is never run."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pvtumour.settings.operations import FUNCTIONS, OPERATORS, Operation

DEEPEST = 50
TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
           |(?P<operator>\*\*|&&|\|\||[<>=!]=|<>|[-−+*/^%<>=&|?:,]|(?:and|or)\b)
           |(?:(?P<module>np|numpy|math)\.)?
            (?P<name>[^\W\d]\w*|"[^"]*"|'[^']*')(?:\s*\[\s*(?P<index>[0-9]{1,9})\s*\]|(?=(?P<call>\s*\()))?
           |(?P<open>[(\[{])|(?P<close>[)\]}])|(?P<other>\S))""",
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "&&": "&", "and": "&", "||": "|", "or": "|", "−": "-", "=": "==", "<>": "!="}
_SYNONYMS |= {"[": "(", "{": "(", "]": ")", "}": ")"}
# NumPy's and math's names for the same functions.
_OTHER_NAMES = {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
_OTHER_NAMES |= {"maximum": "max", "minimum": "min", "fmax": "max", "fmin": "min", "power": "pow"}
_OTHER_NAMES |= {"absolute": "abs", "fabs": "abs", "where": "if", "radians": "deg2rad", "degrees": "rad2deg"}
# With np. before them, these mean something else than the Calculator's functions of the same name.
_FALSE_FRIENDS = ("max", "min", "sum", "round", "sinc", "dot", "cross")
_ORDERINGS = "<", "<=", ">", ">="
_POWER = OPERATORS["^"][0]


class FormulaError(Exception):
    """What is wrong with a formula."""


class Name(NamedTuple):
    """As it is written, with any quotes."""

    text: str
    component: str | None = None


# The round tumours, each with how many widths of its edge it reaches beyond its radius.
SHAPES = {"ball": 0, "seed": 1}


class Call(NamedTuple):
    """Takes that many of the values before it. The SHAPES need the points, and have no operation."""

    name: str
    operation: Operation | None
    arguments: int


class Fault(NamedTuple):
    """Where the syntax goes wrong. An unknown name before it, as in gmsh:physical, is the likelier cause."""

    reason: str


Step = float | Name | Call | Fault


def steps_of(text: str, values: Collection[str]) -> list[Step]:
    """The formula in postfix order. `values` are the names that stand for values, as x does in x(1 + y)."""
    parser = _Parser(text, values)
    try:
        parser.choice()
        if parser.symbol == ")":
            raise FormulaError("a bracket is closed that was never opened")
        parser.expect(None)
    except FormulaError as error:
        return [*parser.steps, Fault(str(error))]
    except RecursionError:
        return [Fault("its signs, powers or conditions are nested too deep")]
    return parser.steps


class _Parser:
    """Each method reads one part of the formula, and appends its steps."""

    def __init__(self, text: str, values: Collection[str]) -> None:
        self.steps: list[Step] = []
        self._values, self._tokens = values, list(TOKEN.finditer(text.rstrip()))
        self._at = self._depth = 0

    @property
    def symbol(self) -> str | None:
        """The next operator or bracket. It is "" before anything else, and None at the end."""
        if self._at == len(self._tokens):
            return None
        token = self._tokens[self._at]
        written = token["operator"] or token["open"] or token["close"] or ""
        return _SYNONYMS.get(written, written)

    def expect(self, symbol: str | None) -> None:
        if self.symbol == symbol:
            self._at += 1
        elif self.symbol == ",":
            raise FormulaError(
                "a comma only separates a function's arguments. Write decimals with a point, as 0.5"
            )
        elif symbol == ":":
            raise FormulaError("its syntax is wrong: ? needs its :")
        else:
            raise FormulaError("a bracket is not closed") if self.symbol is None else self._unexpected()

    def choice(self) -> None:
        """A whole expression, which may be `condition ? a : b`."""
        self._operands(1)
        if self.symbol == "?":
            self._at += 1
            self.choice()
            self.expect(":")
            self.choice()
            self.steps.append(Call("if", FUNCTIONS["if"], 3))

    def _operands(self, lowest: int) -> None:
        """Joined by operators of at least this precedence."""
        self._operand()
        has_compared = False
        while True:
            is_implied = self._is_product_implied()
            symbol = "*" if is_implied else self.symbol or ""
            if symbol not in OPERATORS or OPERATORS[symbol][0] < lowest:
                return
            if symbol in _ORDERINGS and has_compared:
                raise FormulaError("comparisons cannot be chained. Write (0 < x) & (x < 1) for 0 < x < 1")
            has_compared |= symbol in _ORDERINGS
            self._at += not is_implied
            precedence, function = OPERATORS[symbol]
            self._operands(min(precedence + 1, _POWER))
            self.steps.append(Call(symbol, Operation(function, 2), 2))

    def _is_product_implied(self) -> bool:
        """As in 2x and (a)(b). Other neighbours, such as `1 2` or `x y`, lack an operator."""
        if self.symbol is None:
            return False
        before, after = self._tokens[self._at - 1 : self._at + 1]
        return bool(after["name"] or after["open"] in ("(", "{")) and bool(
            before["call"] or not before["name"]
        )

    def _operand(self) -> None:
        if (symbol := self.symbol) is None:
            raise FormulaError("a bracket is not closed" if self._depth else "it is incomplete")
        token = self._tokens[self._at]
        if not (symbol in ("+", "-", "(") or token["number"] or token["name"]):
            raise self._unexpected()
        self._at += 1
        if symbol in ("+", "-"):
            self._operands(_POWER)
            self.steps.append(Call(symbol, Operation(np.negative if symbol == "-" else np.positive, 1), 1))
        elif symbol == "(":
            self._bracket(is_list=False)
        elif token["number"]:
            self.steps.append(float(token["number"]))
        elif token["call"]:
            self._call(token["module"], token["name"])
        elif not token["module"]:
            self.steps.append(Name(token["name"], token["index"]))
        elif token["name"] in ("pi", "e", "tau") and not token["index"]:
            self.steps.append(getattr(math, token["name"]))
        else:
            raise FormulaError(
                f"{token['module']}.{token['name']} is unknown. The constants are pi, e and tau"
            )

    def _call(self, module: str | None, written: str) -> None:
        if module and written in _FALSE_FRIENDS:
            raise FormulaError(
                f"{module}.{written} differs from the formulas' own {written}. Leave out '{module}.' to use "
                "that, or give a Python function"
            )
        is_value = written in self._values and not module
        name = written if is_value else _OTHER_NAMES.get(written, written)
        if name not in (*FUNCTIONS, *SHAPES):
            if not is_value:
                known = ", ".join(sorted([*FUNCTIONS, *SHAPES]))
                raise FormulaError(f"the function {name} is unknown. The functions are {known}")
            self.steps.append(Name(name))
            return
        self.expect("(")
        count, operation = self._bracket(is_list=True), FUNCTIONS.get(name)
        if operation is None and count != 4:
            raise FormulaError(f"{name} takes four arguments: {name}(cx, cy, cz, radius)")
        if operation and operation.arguments not in (None, count):
            raise FormulaError(
                f"its syntax is wrong: {name} takes {operation.arguments}, not {count} arguments"
            )
        self.steps.append(Call(name, operation, count))

    def _bracket(self, is_list: bool) -> int:
        """What follows an opening bracket, to its end. Returns the number of values."""
        self._depth += 1
        if self._depth > DEEPEST:
            raise FormulaError(f"brackets are nested over {DEEPEST} deep")
        self.choice()
        count = 1
        while is_list and self.symbol == ",":
            self._at += 1
            self.choice()
            count += 1
        self.expect(")")
        self._depth -= 1
        return count

    def _unexpected(self) -> FormulaError:
        token = self._tokens[self._at]
        return FormulaError(f"{token[0].strip()!r} is not expected at character {token.end()}")
