"""Dates, days and named constants, in Python and as flags."""

import datetime

import numpy as np
import pandas as pd
import pytest

from pvtumour.cli.flags import Parser
from pvtumour.settings import DECLARATIONS
from pvtumour.settings.declaration import Declaration

DATE = Declaration(None, "date", "", "", name="start_date")
DAY = Declaration(None, "day", "", "", name="resection_day")
CONSTANTS = Declaration(None, "constants", "", "", name="constants")


@pytest.mark.parametrize(
    "given",
    [
        *("2026-03-13", "2026/3/13", "13.3.2026", "3/13/2026", "13 March 2026", "Fri, Mar 13th, 2026"),
        datetime.date(2026, 3, 13),
        datetime.datetime(2026, 3, 13, 23, 59),
        np.datetime64("2026-03-13T10:00:00.000000000"),
        pd.Timestamp("2026-03-13 23:00-08:00"),
    ],
)
def test_dates(given):
    assert DATE.check(given) == DAY.check(given) == "2026-03-13"


def test_a_day_may_be_a_number():
    assert [DAY.check(day) for day in (14, "14", np.array(14), "1.125", " ")] == [14, 14, 14, 1.125, None]
    assert DAY.as_text(DAY.check(14)) == "14"


@pytest.mark.parametrize("given", [{"D": 0.25, "k": np.int64(3)}, "D=0.25; k = 3;", ["D=0.25", "k=3"]])
def test_constants(given):
    constants = CONSTANTS.check(given)
    assert constants == CONSTANTS.check(constants) == {"D": 0.25, "k": 3}
    assert CONSTANTS.as_text(constants) == "D=0.25; k=3"
    with pytest.raises(TypeError, match="read-only"):
        constants["D"] = 1


@pytest.mark.parametrize(
    ("setting", "given", "message"),
    [
        (DATE, "03/04/2026", "Write 2026-03-04 or 2026-04-03"),
        (DATE, "March 2026", "lacks its year, month or day"),
        (DATE, 14, "not a date"),
        (DATE, pd.NaT, "not a date"),
        (DAY, "soon", "can also be a number"),
        (DAY, np.inf, "finite"),
        (CONSTANTS, "D", "NAME=VALUE"),
        (CONSTANTS, "D=0,25", "decimal point"),
        (CONSTANTS, {"D": np.nan}, "finite"),
        (CONSTANTS, {"2D": 1}, "cannot be a name"),
        (CONSTANTS, "D=1; D=2", "twice"),
        *((CONSTANTS, {name: 1}, "already means") for name in ("t", "pi", "true", "exp", "ball")),
    ],
)
def test_refusals(setting, given, message):
    with pytest.raises(ValueError, match=f"^{setting.name}.*{message}"):
        setting.check(given)


def test_flags():
    words = ["--constant", "D=0.25", "--constant", "k=-3", "--radiotherapy", "-1 2"]
    _, given = Parser("run", "", "").parse(words)
    checked = {name: DECLARATIONS[name].check(value) for name, value in given.items()}
    assert checked == {"constants": {"D": 0.25, "k": -3}, "radiotherapy": ((-1, 2),)}
