"""Which other values fit about as well as the best.

Near the best, the residuals are linear in the places. The places then have Student's distribution, cut off at
the ends of the ranges. Where a sample leaves that linear region, as along a curved valley, a step of least
squares brings its residuals back to those that the linear model promised, or it moves halfway to the best.
"""

from contextlib import suppress

import numpy as np
from scipy import optimize, stats

from pvtumour.fitting.search import SPREAD, Estimate, Optimum, Study
from pvtumour.fitting.workers import FAILURE, Result, Workers

QUANTILES = 0.05, 0.95
DRAWS = 2**14
LEAST_KEPT = 400  # of those, within the ranges
RIVAL = 2.7  # a sum of squares that is higher by less than this is within the 90% interval
PROBES = 8  # if so many samples keep their promise, the others are trusted
MOST_HALVINGS = 4
SLACK = 2.0  # of the sum of squares


def draws(estimate: Estimate, seed: int, least: int = LEAST_KEPT) -> np.ndarray:
    """(at least so many, values): places by the linear model. Any first few are evenly spread."""
    best = estimate.best
    J = estimate.noise.weights[:, None] * best.jacobian
    curvatures, axes = np.linalg.eigh(J.T @ J)
    count = 2 ** int(np.ceil(np.log2(max(DRAWS, 4 * least))))
    uniform = stats.qmc.Sobol(len(curvatures) + 1, seed=seed).random(count).clip(1e-9, 1 - 1e-9)
    freedom = min(estimate.noise.freedom, 1e6)
    precisions = stats.chi2.ppf(uniform[:, -1:], freedom) / freedom
    normal = stats.norm.ppf(uniform[:, :-1])
    spread = SPREAD
    while True:
        steps = (normal / np.sqrt(precisions * np.maximum(curvatures, 0) + 1 / spread**2)) @ axes.T
        # From a bound, a step outwards is as good as its mirror image.
        is_on_bound = np.minimum(best.places, 1 - best.places) < 0.2 * steps.std(axis=0)
        places = best.places + steps
        places = np.where(is_on_bound, 1 - np.abs(1 - np.abs(places)), places)
        kept = places[((places >= 0) & (places <= 1)).all(axis=1)]
        if len(kept) >= least:
            return kept
        spread /= 1.5  # many values are undetermined, and few draws hit all their ranges


def intervals(estimate: Estimate, drawn: np.ndarray) -> np.ndarray:
    """(2, values): the places of the ends. They take in any other optimum that fits about as well."""
    ends = np.quantile(drawn, QUANTILES, axis=0)
    limit = estimate.best.cost(estimate.noise) + RIVAL
    good = [each.places for each in (estimate.best, *estimate.rivals) if each.cost(estimate.noise) < limit]
    return np.array([np.min([ends[0], *good], axis=0), np.max([ends[1], *good], axis=0)])


def samples(estimate: Estimate, workers: Workers, count: int, seed: int) -> np.ndarray:
    """(count, values): places that fit the visits, as their runs have shown."""
    places = draws(estimate, seed, max(count, LEAST_KEPT))[:count]
    for first, end in ((0, PROBES), (PROBES, count)):
        results = workers.map(
            _settled, [(each, estimate.best, estimate.noise.weights) for each in places[first:end]]
        )
        settled = [estimate.best.places if FAILURE in each else each["places"] for each in results]
        if np.array_equal(settled, places[first:end]):
            break
        places[first:end] = np.reshape(settled, (-1, places.shape[1]))
    return places


def _settled(study: Study, drawn: np.ndarray, best: Optimum, weights: np.ndarray) -> Result:
    """The drawn places, or others nearer to the best, whose run fits as well as those were meant to."""
    J = weights[:, None] * best.jacobian
    r = weights * best.residuals
    move = drawn - best.places
    error = None  # of the linear model, once a run has shown it
    for _ in range(MOST_HALVINGS):
        if error is None or _mended(best.places, move, error, r, J) is not None:  # else spare the run
            with suppress(ValueError):
                trials = [study.trial(subject, drawn) for subject in range(len(study.runs))]
                error = weights * np.concatenate([trial["residuals"] for trial in trials]) - (r + J @ move)
                if (step := _mended(best.places, move, error, r, J)) is not None:
                    return {"places": np.clip(drawn + step, 0, 1)}
        move = move / 2
        drawn = best.places + move
        error = None if error is None else error / 4
    return {"places": drawn}


def _mended(
    best: np.ndarray, move: np.ndarray, error: np.ndarray, r: np.ndarray, J: np.ndarray
) -> np.ndarray | None:
    """The step from best + move after which the residuals fit as promised, if one is sure to do that."""
    promised = r + J @ move
    slack = SLACK + _squares(J @ move) / 2
    if _squares(promised + error) <= _squares(promised) + slack:
        return np.zeros_like(move)
    places = best + move
    with_prior = np.vstack([J, np.eye(len(move)) / SPREAD])
    step = optimize.lsq_linear(with_prior, np.append(-error, 0 * move), bounds=(-places, 1 - places)).x
    fits = _squares(promised + error + J @ step) <= _squares(promised) + slack
    # An error of second order changes by twice the step's share of the move.
    is_sure = 4 * _squares(step) * _squares(error) <= slack * _squares(move)
    return step if fits and is_sure else None


def _squares(values: np.ndarray) -> float:
    return float(values @ values)
