"""A formula that is a scalar times tensors D, as a weight times the tensors D/m, with m = trace(D)/3.

The weight is the formula with m in the place of D, so it is sampled like any other coefficient.
"""

import re

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.mesh.tensors import WIDTHS, matrices, semi_definite
from pvtumour.sampling.arrays import Arrays
from pvtumour.settings.syntax import TOKEN, Call, Fault, Name, steps_of

_DIAGONALS = {6: (0, 1, 2), 9: (0, 4, 8)}


def split_tensors(setting: str, text: str, arrays: Arrays) -> tuple[str, str | None]:
    """The formula of the weight, and the name of the array of tensors, if it has one."""
    tensors = {name for name in arrays.names if arrays.empty(name).shape[1:] in WIDTHS}
    if text in tensors:
        text = f'"{text}"'
    used = set()

    def replaced(token: re.Match[str]) -> str:
        name = (token["name"] or "").strip("\"'")
        if name not in tensors or token["index"] or token["module"]:
            return token[0]
        used.add(name)
        trace = " + ".join(f"{token['name']}[{k}]" for k in _DIAGONALS[arrays.empty(name).shape[1]])
        return f" (max({trace}, 0)/3)"

    weight = TOKEN.sub(replaced, text)
    if not used:
        return text, None
    name = min(used)
    if len(used) > 1 or not _is_multiple(text, name, arrays.names):
        raise ValueError(
            f"{setting}: cannot use the formula {text!r}: tensors can only be multiplied or divided by a "
            f"scalar, as in 0.1 * {name}. Work out anything else beforehand, and give it as one image."
        )
    return weight, name


def unit_tensors(name: str, arrays: Arrays, discretisation: Discretisation) -> np.ndarray:
    """(cells, 3, 3): the mean in each cell, made semi-definite and scaled to the trace 3."""
    if arrays.is_cell_data(name):
        means = arrays.in_cells(name)
    else:
        at_nodes = arrays.at_nodes(name)
        cells = discretisation.nodes.cells
        means = sum(at_nodes[column] for column in cells.T) / cells.shape[1]
    tensors = semi_definite(matrices(means))
    tensors[~tensors.any(axis=(1, 2))] = np.eye(3)
    return 3 * tensors / np.einsum("cii->c", tensors)[:, None, None]


def _is_multiple(text: str, name: str, names: list[str]) -> bool:
    """Whether the formula is a product in which that name is one factor."""
    stack: list[bool] = []  # whether each value is a tensor
    for step in steps_of(text, names):
        if isinstance(step, Fault):  # the weight's evaluation will say what is wrong
            return True
        if not isinstance(step, Call):
            stack.append(isinstance(step, Name) and step.text.strip("\"'") == name and not step.component)
            continue
        operands = stack[-step.arguments :]
        is_scaled = (step.name == "*" and not all(operands)) or (step.name == "/" and not operands[1])
        if any(operands) and not is_scaled:
            return False
        stack[-step.arguments :] = [any(operands)]
    return True
