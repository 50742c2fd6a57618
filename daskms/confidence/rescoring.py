"""Cross-validated linear rescoring.

Each match belongs to a fold by a hash of its sequence, and is scored by a model that never saw that
fold. A model is a logistic regression of confident targets against decoys, refitted a few times.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daskms.confidence.fdr import q_values

FOLDS = 3
#: Matches to train on. More add time and no identifications.
TRAINING_ROWS = 30_000
_LEAST_TARGETS, _LEAST_DECOYS = 40, 20
#: Targets count as confident at the first of these q-values that gives enough of them.
_LEVELS = (0.01, 0.05)
_ROUNDS, _NEWTON_STEPS = 3, 20
#: With little data a model stays near the plain score, at this weight for each standard deviation.
_RIDGE, _PRIOR = 4.0, 1.5
#: The chance that a label is wrong. Training picks its own positives, so they can always be separated
#: from the decoys; without this doubt the model would learn only the last round's boundary.
_DOUBT = 0.01


class Examples(NamedTuple):
    #: [matches, features]. The first is the plain score, from which training starts.
    features: np.ndarray
    #: [matches, errors]: measurements that right matches share, at a value and spread to be learnt.
    errors: np.ndarray
    fold: np.ndarray


@dataclass(frozen=True)
class _Model:
    centre: np.ndarray
    spread: np.ndarray
    weights: np.ndarray
    offset: float

    def __call__(self, features: np.ndarray, errors: np.ndarray) -> np.ndarray:
        # Column by column: a matrix product would round differently in partitions of different sizes.
        score = np.full(len(features), self.offset)
        for column, weight in zip(_design(features, errors, self.centre, self.spread).T, self.weights, strict=True):
            score += weight * column
        return score


@dataclass(frozen=True)
class Rescorer:
    """One model for each fold. With none, the plain score stands."""

    models: tuple[_Model, ...] = ()

    def __call__(self, examples: Examples) -> np.ndarray:
        score = examples.features[:, 0].astype(np.float64)
        for fold, model in enumerate(self.models):
            rows = examples.fold == fold
            score[rows] = model(examples.features[rows], examples.errors[rows])
        return score


def train(examples: Examples, decoy: np.ndarray) -> Rescorer:
    others = (examples.fold != fold for fold in range(FOLDS))
    models = [_fit(examples.features[rows], examples.errors[rows], decoy[rows]) for rows in others]
    trained = tuple(model for model in models if model)
    return Rescorer(trained if len(trained) == FOLDS else ())


def _design(features: np.ndarray, errors: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return np.hstack([features.astype(np.float64), np.log1p(((errors - centre) / spread) ** 2)])


def _confident(score: np.ndarray, decoy: np.ndarray) -> np.ndarray | None:
    q = q_values(score, decoy)
    return next((rows for level in _LEVELS if (rows := ~decoy & (q <= level)).sum() >= _LEAST_TARGETS), None)


def _fit(features: np.ndarray, errors: np.ndarray, decoy: np.ndarray) -> _Model | None:
    if decoy.sum() < _LEAST_DECOYS or (confident := _confident(features[:, 0], decoy)) is None:
        return None
    centre = np.median(errors[confident], axis=0)
    spread = 2 * np.median(abs(errors[confident] - centre), axis=0) + 0.01 * errors.std(axis=0) + 1e-9
    design = _design(features, errors, centre, spread)
    mean, scale = design.mean(axis=0), np.where(design.std(axis=0) > 1e-9, design.std(axis=0), np.inf)
    standard = np.hstack([(design - mean) / scale, np.ones((len(design), 1))])
    weights = prior = _PRIOR * np.eye(standard.shape[1])[0]
    for _ in range(_ROUNDS):
        rows = confident | decoy
        weights = _logistic(standard[rows], confident[rows], weights, prior)
        if (better := _confident(standard @ weights, decoy)) is None:
            return None
        confident = better
    # Each fold's scores are put on one scale: decoys have a median of 0, and nine in ten are below 1.
    middle, upper = np.quantile(standard[decoy] @ weights, [0.5, 0.9])
    unit = max(upper - middle, 0.1)
    slopes = weights[:-1] / scale
    return _Model(centre, spread, slopes / unit, float(weights[-1] - slopes @ mean - middle) / unit)


def _logistic(design: np.ndarray, positive: np.ndarray, weights: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Newton's method from `weights`, with a ridge toward `prior`."""

    def loss(trial: np.ndarray) -> float:
        margin = design @ trial
        return (np.logaddexp(0, margin) - label * margin).sum() + _RIDGE / 2 * ((trial - prior) ** 2).sum()

    label = np.where(positive, 1 - _DOUBT, _DOUBT)
    current = loss(weights)
    for _ in range(_NEWTON_STEPS):
        chance = 0.5 + 0.5 * np.tanh(design @ weights / 2)
        scaled = design * np.sqrt(chance * (1 - chance))[:, None]
        gradient = design.T @ (label - chance) - _RIDGE * (weights - prior)
        step = np.linalg.solve(scaled.T @ scaled + _RIDGE * np.eye(len(weights)), gradient)
        if step @ gradient < 1e-3 * current:
            break
        while (lowered := loss(weights + step)) > current:  # full steps overshoot when classes separate well
            step /= 2
        weights, current = weights + step, lowered
    return weights
