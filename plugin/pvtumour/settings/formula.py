"""Formulas in the syntax of ParaView's Calculator, evaluated by VTK's parser.

That parser, ExprTk, is a whole programming language, and VTK removes all spaces before handing it the
text: `1 2` becomes twelve, `x//2` is x and a comment, and a loop may never end. So the text is first
translated token by token. Only expressions get through, and the user's names never reach the parser.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkTable

from pvtumour.settings import arithmetic

LONGEST = 10_000
DEEPEST = 50

FUNCTIONS = re.findall(
    r"\w+",
    """abs acos acosh asin asinh atan atan2 atanh avg ceil clamp cos cosh cot cross csc deg2rad dot equal erf
    erfc exp expm1 floor frac hypot if inrange ln log log10 log1p log2 logn mag max min mul ncdf norm not pow
    rad2deg root round roundn sec seed sgn sign sin sinc sinh sqrt sum tan tanh trunc""",
)
AXES = {"x": 0, "y": 1, "z": 2, "coordsX": 0, "coordsY": 1, "coordsZ": 2}
CONSTANTS = {"pi": f"({math.pi!r})", "true": "(1)", "false": "(0)"} | {f"{e}Hat": f"{e}Hat" for e in "ijk"}
SYNONYMS = {"**": "^", "&&": "&", "and": "&", "||": "|", "or": "|", "−": "-"}
SYNONYMS |= {"[": "(", "{": "(", "]": ")", "}": ")"}
# NumPy's and math's names for the same functions.
OTHER_NAMES = {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
OTHER_NAMES |= {"maximum": "max", "minimum": "min", "fmax": "max", "fmin": "min", "power": "pow"}
OTHER_NAMES |= {"absolute": "abs", "fabs": "abs", "where": "if", "radians": "deg2rad", "degrees": "rad2deg"}
# With np. before them, these mean something else than the Calculator's functions of the same name.
FALSE_FRIENDS = ("max", "min", "sum", "round", "sinc", "dot", "cross")
# The parser lacks these, so they are spelt out for it.
_REWRITTEN = {
    "seed": "four arguments: seed(cx, cy, cz, radius)",
    "clip": "three arguments: clip(a, low, high)",
}
COMPONENT_NAMES = {2: ["X", "Y"], 3: ["X", "Y", "Z"], 6: ["XX", "YY", "ZZ", "XY", "YZ", "XZ"]}

TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
           |(?P<operator>\*\*|&&|\|\||[<>=!]=|<>|[-−+*/^%<>=&|?:,]|(?:and|or)\b)
           |(?:(?P<module>np|numpy|math)\.)?
            (?P<name>[^\W\d]\w*|"[^"]*"|'[^']*')(?:\s*\[\s*(?P<index>[0-9]{1,9})\s*\]|(?P<call>\s*\())?
           |(?P<open>[(\[{])|(?P<close>[)\]}])|(?P<other>\S))""",
    re.VERBOSE,
)
_NUMBER = r"\s*([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*"
_SEED = re.compile(rf"\bseed\({_NUMBER},{_NUMBER},{_NUMBER},{_NUMBER}\)")


def evaluate(
    text: str, points: np.ndarray, arrays: Mapping[str, np.ndarray], *, setting: str, interface_width: float
) -> np.ndarray:
    """The formula's value at each point.

    Only the arrays that it names are fetched. `seed(cx, cy, cz, radius)` stands for
    ½ + ½ tanh((radius − |x − c|)/interface_width + 1). Errors name `setting`.
    """
    if len(text) > LONGEST and is_only_seeds(text):
        return _largest_seed(seeds_in(text), points, interface_width)
    with _refusing(text, setting):
        values = _value(text, _Variables(points, arrays), interface_width)
        bad = np.flatnonzero(~np.isfinite(values))
        if len(bad):
            where = ", ".join(f"{coordinate:g}" for coordinate in points[bad[0]])
            raise _Refusal(
                f"it is not finite at {len(bad)} of {len(values)} points, first at ({where}). Look for a "
                "division by zero, a root or logarithm of a negative number, or NaN in an array"
            )
    return values


def of_u(text: str, u: np.ndarray, *, setting: str) -> np.ndarray:
    """A formula in u alone. Where it is undefined, it is NaN."""
    with _refusing(text, setting):
        return _value(text, _Variables(np.zeros((u.size, 0)), {"u": u.ravel()}), 1.0).reshape(u.shape)


def seeds_in(text: str) -> np.ndarray:
    """(seeds, 4): the centre and the radius of each seed that the formula gives by plain numbers."""
    return np.array(_SEED.findall(text), float).reshape(-1, 4)


def is_only_seeds(text: str) -> bool:
    """Whether it is one seed, or the largest of several, all given by plain numbers."""
    return "@" not in text and bool(re.fullmatch(r"@|max\(@(,@)*\)", "".join(_SEED.sub("@", text).split())))


def _largest_seed(seeds: np.ndarray, points: np.ndarray, interface_width: float) -> np.ndarray:
    """The value of a list of seeds that is too long for the parser."""
    order = np.argsort(points[:, 0])
    x, y, z = np.ascontiguousarray(points[order].T)
    depth = np.full(len(points), -np.inf)
    for cx, cy, cz, radius in seeds:
        reach = radius + 21 * interface_width  # further out, tanh is −1 to the last bit
        near = slice(*np.searchsorted(x, [cx - reach, cx + reach]))
        distance = np.sqrt((x[near] - cx) ** 2 + (y[near] - cy) ** 2 + (z[near] - cz) ** 2)
        depth[near] = np.maximum(depth[near], radius - distance)
    return (0.5 + 0.5 * np.tanh(depth / interface_width + 1))[np.argsort(order)]


class _Refusal(Exception):
    """What is wrong with a formula."""


@contextmanager
def _refusing(text: str, setting: str) -> Iterator[None]:
    try:
        yield
    except _Refusal as refusal:
        shown = text if len(text) <= 80 else text[:77] + "..."
        raise ValueError(f"{setting}: cannot use the formula {shown!r}: {refusal}.") from None


def _value(text: str, variables: "_Variables", interface_width: float) -> np.ndarray:
    if len(text) > LONGEST:
        raise _Refusal(f"it is longer than {LONGEST} characters. Give the values as an array")
    expression = "".join(_translate(text, variables, interface_width))
    _check(expression, tuple((symbol, values.ndim) for symbol, values in variables.columns.items()))
    if not (count := len(variables.points)):
        return np.empty(0)
    values = arithmetic.calculate(expression, variables.columns, count)
    return _calculate(expression, variables.columns) if values is None else values


class _Variables:
    """Gives each name in a formula a harmless one for the parser, and collects its values.

    Points without coordinates, of shape (N, 0), leave only the arrays.
    """

    def __init__(self, points: np.ndarray, arrays: Mapping[str, np.ndarray]) -> None:
        self.points, self.arrays, self.names = points, arrays, list(arrays)
        # The calculator takes the number of points from its columns, so a constant needs one too.
        self.columns, self.symbols = (
            {"v": np.broadcast_to(0.0, len(points))},
            dict[tuple[str, str | None], str](),
        )
        self.axes = [*"xyz"][: points.shape[1]]

    def symbol(self, name: str, index: str | None = None) -> str:
        if name in CONSTANTS and name not in self.names and index is None:
            return CONSTANTS[name]
        if (name, index) not in self.symbols:
            symbol = self.symbols[name, index] = f"v{len(self.symbols)}"
            self.columns[symbol] = self._values(name, index)
        return self.symbols[name, index]

    def _values(self, name: str, component: str | None) -> np.ndarray:
        bare = name.strip(name[0]) if name[0] in "\"'" else name
        stem, _, suffix = bare.rpartition("_")
        if name in AXES and self.axes:
            values = self.points[:, AXES[name]]
        elif bare in self.names:
            values = np.asarray(self.arrays[bare])
        elif name == "coords" and self.axes:
            values = self.points
        elif stem in self.names and component is None and re.fullmatch("[XYZ]{1,2}|[0-9]{1,9}", suffix):
            bare, values, component = stem, np.asarray(self.arrays[stem]), suffix
        else:
            available = [known if known.isidentifier() else f'"{known}"' for known in self.names]
            raise _Refusal(
                f"{name} is unknown. The available names are {', '.join([*self.axes, *available])}"
            )

        if values.dtype.kind not in "biuf":
            raise _Refusal(f"the array {bare} does not hold real numbers")
        width = math.prod(values.shape[1:])
        values = values.reshape(len(values), width)
        if component is not None:
            labels = COMPONENT_NAMES.get(width, [])
            columns = {label: i for i, label in enumerate(labels)} | {str(i): i for i in range(width)}
            if component not in columns:
                raise _Refusal(f"{bare} has no component {component}, only {', '.join(columns)}")
            return values[:, columns[component]]
        if width not in (1, 3):
            raise _Refusal(f"{bare} has {width} components. Choose one, as in {name}[0]")
        return values[:, 0] if width == 1 else values


@dataclass
class _Bracket:
    """An open bracket: whose it is, what to write at each comma and at its end, and if it has compared."""

    function: str = ""
    separators: list[str] = field(default_factory=list)
    compared: bool = False


def _translate(text: str, variables: _Variables, interface_width: float) -> Iterator[str]:
    """The pieces of the same expression for ExprTk."""
    brackets = [_Bracket()]
    previous = "open"
    for match in TOKEN.finditer(text.rstrip()):
        kind = "call" if match["call"] else "name" if match["name"] else str(match.lastgroup)
        written = match["name"] or match[kind]
        token = SYNONYMS.get(written, written)
        if kind == "call" and (match["module"] or token not in variables.names):
            token = OTHER_NAMES.get(token, token)
        unexpected = _Refusal(f"{written!r} is not expected at character {match.end()}")
        after_value = previous in ("number", "name", "close")
        if kind == "other" or len(brackets) > DEEPEST:
            raise unexpected if kind == "other" else _Refusal(f"brackets are nested over {DEEPEST} deep")
        if kind in ("operator", "close") and not after_value and token not in "+-":
            raise unexpected
        if kind not in ("operator", "close") and after_value:
            # 2x and (a)(b) are products, as in the Calculator. Other neighbours lack an operator.
            if kind == "number" or written == "[" or previous == "name":
                raise unexpected
            yield "*"

        if match["module"] and kind == "name":
            if token not in ("pi", "e", "tau") or match["index"]:
                raise _Refusal(f"{match['module']}.{token} is unknown. The constants are pi, e and tau")
            yield f"({getattr(math, token)!r})"
        elif match["module"] and written in FALSE_FRIENDS:
            raise _Refusal(
                f"{match['module']}.{written} differs from the formulas' own {written}. Leave out "
                f"'{match['module']}.' to use that, or give a Python function"
            )
        elif kind == "call" and token == "seed":
            x, y, z = (variables.symbol(axis) for axis in "xyz")
            ending = f"))/{float(interface_width)!r}))"
            brackets.append(_Bracket(token, [f"))^2+({y}-(", f"))^2+({z}-(", "))^2)+(", ending]))
            yield f"(0.5+0.5*tanh(1+(-sqrt(({x}-("
        elif kind == "call" and token == "clip" and (match["module"] or token not in variables.names):
            brackets.append(_Bracket(token, [",", "),", ")"]))
            yield "min(max("
        elif kind == "call" and token in FUNCTIONS:
            brackets.append(_Bracket(token))
            yield f"{token}("
        elif kind == "call":
            if token not in AXES and token not in CONSTANTS and token not in variables.names:
                raise _Refusal(f"the function {token} is unknown. The functions are {', '.join(FUNCTIONS)}")
            brackets.append(_Bracket())
            yield f"{variables.symbol(token)}*("
        elif kind == "name":
            yield variables.symbol(token, match["index"])
        elif kind == "close" or token == ",":
            yield _separate(token, brackets)
        else:
            if kind == "open":
                brackets.append(_Bracket())
            elif token in ("<", "<=", ">", ">="):
                if brackets[-1].compared:
                    raise _Refusal("comparisons cannot be chained. Write (0 < x) & (x < 1) for 0 < x < 1")
                brackets[-1].compared = True
            elif token in "&|?:":
                brackets[-1].compared = False
            yield token
        previous = kind
    if len(brackets) > 1 or previous in ("open", "operator"):
        raise _Refusal("a bracket is not closed" if len(brackets) > 1 else "it is incomplete")


def _separate(token: str, brackets: list[_Bracket]) -> str:
    """Translate a comma or a closing bracket."""
    bracket = brackets[-1]
    bracket.compared = False
    if token == "," and not bracket.function:
        raise _Refusal("a comma only separates a function's arguments. Write decimals with a point, as 0.5")
    if token == ")":
        if len(brackets) == 1:
            raise _Refusal("a bracket is closed that was never opened")
        brackets.pop()
    if bracket.function not in _REWRITTEN:
        return token
    if (token == ")") != (len(bracket.separators) == 1):
        raise _Refusal(f"{bracket.function} takes {_REWRITTEN[bracket.function]}")
    return bracket.separators.pop(0)


@lru_cache  # a formula in t, u or n comes again at every step
def _check(expression: str, ranks: tuple[tuple[str, int], ...]) -> None:
    """Parse with a parser of our own, since the calculator's would print its errors and carry on."""
    from vtkmodules.vtkCommonMisc import vtkExprTkFunctionParser

    complaints: list[str] = []

    def listen(_parser: object, _event: str, message: str) -> None:
        complaints.extend(re.findall(r"ERR\d+ - ([^\t\n]*)", message))

    listen.CallDataType = "string0"  # type: ignore[attr-defined]
    parser = vtkExprTkFunctionParser()
    for event in ("ErrorEvent", "WarningEvent"):
        parser.AddObserver(event, listen)
    for symbol, rank in ranks:
        if rank == 1:
            parser.SetScalarVariableValue(symbol, 1.0)
        else:
            parser.SetVectorVariableValue(symbol, 1.0, 1.0, 1.0)
    parser.SetReplaceInvalidValues(True)
    parser.SetFunction(expression)
    if not parser.IsScalarResult():
        if parser.IsVectorResult():
            raise _Refusal("it gives a vector. Take one component, or mag(...)")
        raise _Refusal(f"its syntax is wrong ({complaints[0]})" if complaints else "its syntax is wrong")


def _calculate(expression: str, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    from vtkmodules.vtkFiltersCore import vtkArrayCalculator

    table, calculator = vtkTable(), vtkArrayCalculator()
    for symbol, values in columns.items():
        column = numpy_to_vtk(np.ascontiguousarray(values, dtype=np.float64))
        column.SetName(symbol)
        table.AddColumn(column)
        (calculator.AddScalarVariable if values.ndim == 1 else calculator.AddVectorVariable)(symbol, symbol)
    calculator.SetInputData(table)
    calculator.SetAttributeType(vtkDataObject.ROW)
    calculator.SetFunction(expression)
    calculator.SetResultArrayName("result")
    calculator.SetReplaceInvalidValues(True)
    calculator.SetReplacementValue(math.nan)
    calculator.Update()
    return np.array(vtk_to_numpy(calculator.GetOutput().GetColumnByName("result")), dtype=np.float64)
