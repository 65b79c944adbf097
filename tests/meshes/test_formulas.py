"""Formulas give what NumPy and ParaView's Calculator give, or an error that says what to change."""

import ast
import operator

import numpy as np
import pytest
from vtkmodules.vtkCommonMisc import vtkExprTkFunctionParser

from pvtumour.settings.formula import evaluate
from pvtumour.settings.operations import FUNCTIONS

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (30, 3))
x, y, z = POINTS.T
ARRAYS = {
    "mask": (x > 0.5).astype(np.uint8),
    "Temp": x + 1,
    "temp": (y + 1).astype(np.float32),
    "flow": POINTS[:, ::-1] * 2,
    "stress": np.outer(x, np.arange(6)),
    "tissue": np.array(["liver"] * len(x)),
}


def value(text, arrays=ARRAYS, points=POINTS):
    return evaluate(text, points, arrays, setting="initial_tumour", interface_width=0.1)


def seed(centre, radius):
    return 0.5 + 0.5 * np.tanh((radius - np.linalg.norm(POINTS - centre, axis=1)) / 0.1 + 1)


MEANINGS = {
    "0.25": 0.25,
    " -1.5e-2\n": -0.015,
    ".5 + 2. + 1E2": 102.5,
    "1/2": 0.5,
    "exp(-20*(x^2 + y^2))": np.exp(-20 * (x**2 + y**2)),
    "x**2 + y ** 0.5": x**2 + y**0.5,
    "-x^2": -(x**2),
    "-2**2": -4,
    "2**-x": 2**-x,
    "2^-x*y": 2**-x * y,
    "2**3**2": 512,
    "x^y^z": x ** (y**z),
    "(x - 1)^3": (x - 1) ** 3,
    "x - -y + +z": x + y + z,
    "x/y/z": x / y / z,
    "1 − x": 1 - x,
    "2x + 3(y + 1)(z) + x(y)": 2 * x + 3 * (y + 1) * z + x * y,
    "{[x + 1]*2}": 2 * x + 2,
    "(7*x) % 2": 7 * x % 2,
    "sin(2*pi*x)": np.sin(2 * np.pi * x),
    "coordsX + 2*coordsY + 3*coordsZ": x + 2 * y + 3 * z,
    "mag(coords - 0.5*iHat)": np.linalg.norm(POINTS - [0.5, 0, 0], axis=1),
    "dot(cross(coords, kHat), jHat)": -x,
    "dot(norm(coords), iHat)": x / np.linalg.norm(POINTS, axis=1),
    "x < 0.5": x < 0.5,
    "x < y & y <= z | x > 0.8": (x < y) & (y <= z) | (x > 0.8),
    "x < y and y < z or not(x > 0.2)": (x < y) & (y < z) | (x <= 0.2),
    "(x > 0.3) && (y > 0.3) || false": (x > 0.3) & (y > 0.3),
    "if(x > y, x, -y)": np.where(x > y, x, -y),
    "1 + if(x > y, x, -y)*2": 1 + np.where(x > y, x, -y) * 2,
    "x > y ? 1 : z": np.where(x > y, 1, z),
    "if(x < 1, 1, sqrt(-x))": 1,
    "(mask == 1) + 2*(mask != 1) + 4*(mask = 0)": np.where(x > 0.5, 1, 6),
    "max(0, sqrt(x - 0.5))": np.sqrt(np.maximum(x - 0.5, 0)),
    "min(x, y, 0.4) - max(z)": np.minimum(np.minimum(x, y), 0.4) - z,
    "(x < y) - (y >= z) + -(x > 0.5)": 1.0 * (x < y) - (y >= z) - (x > 0.5),
    "007 + 10^20/10^19": 17,
    "mask - 1": (x > 0.5) - 1.0,
    "Temp/temp": (x + 1) / ARRAYS["temp"],
    "if(flow > 1, 1, 2) + (flow > 1 | 0)": 2,
    "mag(flow)": 2 * np.linalg.norm(POINTS, axis=1),
    "flow_X + flow[1] + flow_2": 2 * (x + y + z),
    "stress_XY + stress[5]": 8 * x,
    "seed(0.5, 0.4, 0.3, 0.2)": seed([0.5, 0.4, 0.3], 0.2),
    "1 - seed(-0.1, 1 - 1, max(0, 1), 1/2)^2": 1 - seed([-0.1, 0, 1], 0.5) ** 2,
    "max(seed(0, 0, 0, 0.6), seed(1, 1, 1, 0.7))": np.maximum(seed(0, 0.6), seed(1, 0.7)),
}


@pytest.mark.parametrize("text", MEANINGS)
def test_calculator_syntax(text):
    result = value(text)
    assert result.dtype == np.float64 and result.shape == x.shape
    np.testing.assert_allclose(result, np.broadcast_to(MEANINGS[text], x.shape), rtol=1e-12, atol=1e-15)


def by_calculator(text):
    """What VTK's own parser, which ParaView's Calculator uses, makes of it."""
    parser = vtkExprTkFunctionParser()
    parser.SetReplaceInvalidValues(True)
    parser.SetReplacementValue(np.nan)
    values = []
    for point in POINTS:
        for axis, coordinate in zip("xyz", point, strict=True):
            parser.SetScalarVariableValue(axis, coordinate)
        parser.SetVectorVariableValue("coords", *point)
        parser.SetVectorVariableValue("flow", *2 * point[::-1])
        parser.SetFunction(text)
        values.append(parser.GetScalarResult())
    return values


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"clip"}))
def test_each_function_means_what_it_does_in_the_calculator(name):
    operation = FUNCTIONS[name]
    arguments = {1: "2*x - 1", 2: "x, 3", 3: "x - 0.3, y, z", None: "x, -y, z"}[operation.arguments]
    if name in ("acosh", "ln", "log", "log10", "log2", "sqrt", "round", "frac", "floor", "trunc"):
        arguments = "1 + 5*x" if name[0] in "als" else "ceil(9*x)/2 - 2"
    if operation.on_vectors:
        arguments = ", ".join(["coords", "flow"][: operation.arguments])
    text = f"dot({name}({arguments}), coords + iHat)" if name in ("cross", "norm") else f"{name}({arguments})"
    np.testing.assert_allclose(value(text), by_calculator(text), rtol=1e-12, atol=1e-15)


def test_conditions_bind_as_they_do_in_the_calculator():
    generator = np.random.default_rng(0)
    operators = ["+", "-", "*", "%", "^", "&", "|", "==", "!=", "+ 1 <", "* 2 >="]
    for _ in range(100):
        names = generator.choice(["x", "y", "z", "(x > 0.5)", "(y < 0.5)"], 3)
        first, second = generator.choice(operators[:-2]), generator.choice(operators)
        text = f"{names[0]} {first} ({names[1]} + 1) {second} ({names[2]} + 0.5)"
        np.testing.assert_allclose(value(text), by_calculator(text), rtol=1e-12, err_msg=text)


def random_expression(generator, depth):
    if depth == 0:
        return generator.choice(["x", "y", "z", "Temp", "1.7", "0.3", "2"])
    a, b = (random_expression(generator, generator.integers(depth)) for _ in range(2))
    forms = ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "({}+{})", "({}-{})", "({}*{})", "({}/{})", "-{}*{}"]
    return generator.choice([*forms, "({})**2-{}", "{}*-{}", "abs({})**-0.5*{}"]).format(a, b)


def test_random_expressions_agree_with_python():
    operations = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
    operations |= {ast.Div: operator.truediv, ast.Pow: operator.pow}

    def by_numpy(node):
        match node:
            case ast.BinOp(left, operation, right):
                return operations[type(operation)](by_numpy(left), by_numpy(right))
            case ast.UnaryOp(_, operand):
                return -by_numpy(operand)
            case ast.Call(_, [argument]):
                return abs(by_numpy(argument))
            case ast.Name(name):
                return {"x": x, "y": y, "z": z, "Temp": x + 1}[name]
        return np.full(len(x), float(node.value))

    generator = np.random.default_rng(0)
    for _ in range(200):
        text = random_expression(generator, 4)
        with np.errstate(all="ignore"):
            expected = by_numpy(ast.parse(text).body[0].value)
        if np.abs(expected).max() < 1e6:
            np.testing.assert_allclose(value(text), expected, rtol=1e-9, atol=1e-9, err_msg=text)


AWKWARD = [
    "tumour mask",
    "gmsh:physical",
    "T1-weighted",
    "2nd",
    "a**b",
    "a;b",
    "Größe",
    "μ",
    "sin",
    "if",
    "and",
]
AWKWARD += ["seed", "pi", "v0", "v1", "result", "x", "flow_X", "it's", "order", "e", "_", "mask[0]"]


@pytest.mark.parametrize("name", AWKWARD)
def test_any_array_name_works_in_quotes(name):
    np.testing.assert_allclose(value(f'2*"{name}" + x + sin(0)', ARRAYS | {name: y * z}), 2 * y * z + x)


@pytest.mark.parametrize("name", ["Größe", "μ", "sin", "pi", "v1", "result", "flow_X", "order", "e", "X"])
def test_a_name_that_is_one_word_needs_no_quotes(name):
    np.testing.assert_allclose(value(f"2*{name} + x + sin(0)", ARRAYS | {name: y * z}), 2 * y * z + x)


def test_a_wrong_name_lists_the_available_ones():
    with pytest.raises(ValueError, match=r'^initial_tumour: .* msk is unknown.* x, y, z, mask, "a b"\.$'):
        value("2*msk", {"mask": x, "a b": y})


COMPLAINTS = {
    "": "incomplete",
    "x +": "incomplete",
    "(x": "not closed",
    "x)": "never opened",
    "()": "not expected",
    "1 2": "not expected",
    "x y": "not expected",
    "x//2": "not expected",
    "x # note": "not expected",
    "x; y": "not expected",
    "x := 1": "not expected",
    '"mask': "not expected",
    "os.system(x)": "os is unknown",
    "np.max(x)": "np.max differs",
    "np.inf": "np.inf is unknown",
    "0,5": "decimals with a point",
    "0 < x < 1": "chained",
    "while(1){x}": "function while is unknown",
    "Sin(x)": "function Sin is unknown",
    "sin(x, y)": "syntax is wrong",
    "x ? 1": "syntax is wrong",
    "coords": "vector",
    "flow*2": "vector",
    "flow[3]": "no component 3",
    "stress": "6 components",
    "tissue": "not hold real numbers",
    "seed(0, 0, 1)": "four arguments",
    "seed(0, 0, 0, 1, 1)": "four arguments",
    "1/(x - x)": "not finite at 30 of 30 points",
    "sqrt(x - 0.5)": f"not finite at {(x < 0.5).sum()} of 30 points",
    "exp(1e4*x)": "not finite",
    "1e999": "initial_tumour",
    "(" * 60 + "x" + ")" * 60: "nested",
    "-" * 5000 + "x": "initial_tumour",
    "x^" * 4000 + "x": "initial_tumour",
    "x+" * 6000 + "x": "longer than",
}


@pytest.mark.parametrize("text", COMPLAINTS, ids=lambda text: text[:20])
def test_a_bad_formula_is_refused_and_nothing_is_printed(text, capfd):
    with pytest.raises(ValueError, match=COMPLAINTS[text]):
        value(text)
    assert capfd.readouterr() == ("", "")


def test_nan_in_an_array_is_located():
    with pytest.raises(ValueError, match=rf"1 of 30 points, first at \({x[7]:g}, {y[7]:g}, {z[7]:g}\)"):
        value("2*gappy", {"gappy": np.where(np.arange(30) == 7, np.nan, 1)})


def test_a_long_sum():
    np.testing.assert_allclose(value("+".join(["sin(x)"] * 1400)), 1400 * np.sin(x))


def test_an_empty_piece_is_checked_like_any_other():
    assert value("x + 1", {}, np.empty((0, 3))).shape == (0,)
    with pytest.raises(ValueError, match="syntax"):
        value("sin(x, y)", {}, np.empty((0, 3)))
