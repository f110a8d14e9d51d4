"""How few runs give the same verdict? TTVal's reduction, with each size judged on many subsamples."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.language.model import System
from rtsdsl.validation.compare._sufficiency import is_weak
from rtsdsl.validation.compare._verdicts import judge, levels
from rtsdsl.validation.diff._difference import DiffSide, pair_versions, settings_of
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results._results import DIFFERENT, INCONCLUSIVE, INVALID, SAME, VALID
from rtsdsl.validation.simulate._hypothesis_test import HypothesisTest
from rtsdsl.validation.simulate._pairing import Pairing

SUBSAMPLES = 100
# A size holds the verdict when this share of its subsamples give it. Even all runs give it only 19 times in 20.
AGREEMENT = 0.9


@dataclass(frozen=True)
class SampleSize:
    """`fewest` is None where the verdict on all runs is inconclusive. `steps` has each size with its agreement."""

    verdict: str
    runs: int
    fewest: int | None
    steps: tuple[tuple[int, float], ...]


def fewest_runs(old: DiffSide, new: DiffSide, options: ValidationOptions, progress: Progress = SILENT) -> SampleSize:
    """Quarter the number of runs while the verdict holds, then bisect. A model beside a recording keeps its runs."""
    alpha = settings_of(old, new).alpha
    pairing, _, _ = pair_versions(old, new, options, progress)
    is_model = [isinstance(version, System) for version in (old, new)]
    thinned = [all(is_model) or not each for each in is_model]
    runs = min(len(side.origin) for side, thin in zip((pairing.model, pairing.target), thinned, strict=True) if thin)
    is_settled = bool(pairing.remarks.findings)  # a task that came or went shows in any run
    verdict = {VALID: SAME, INVALID: DIFFERENT}.get(judge([pairing], alpha, None)[0].verdict, INCONCLUSIVE)
    if verdict == INCONCLUSIVE or is_settled:
        return SampleSize(verdict, runs, 1 if is_settled else None, ())
    random, trials = np.random.default_rng(abs(options.seed)), pairing.trials()
    steps: list[tuple[int, float]] = []

    def holds(size: int) -> bool:
        with progress.stage(f"Trying {size:,} runs", SUBSAMPLES) as advance:
            agreeing = 0
            for _ in range(SUBSAMPLES):
                agreeing += _verdict(pairing, _subsample(pairing, trials, thinned, size, random), alpha) == verdict
                advance(1)
        steps.append((size, agreeing / SUBSAMPLES))
        return agreeing / SUBSAMPLES >= AGREEMENT

    enough, too_few = runs, math.ceil(runs / 4)
    while too_few < enough and holds(too_few):
        enough, too_few = too_few, math.ceil(too_few / 4)
    while enough - too_few > max(1, enough // 20):
        middle = (enough + too_few) // 2
        enough, too_few = (middle, too_few) if holds(middle) else (enough, middle)
    return SampleSize(verdict, runs, enough, tuple(steps))


def _subsample(
    pairing: Pairing, trials: list[HypothesisTest], thinned: list[bool], size: int, random: np.random.Generator
) -> list[HypothesisTest]:
    sides = (pairing.model, pairing.target)
    chosen = [random.permutation(len(side.origin))[:size] for side in sides]
    subsample = []
    for trial in trials:
        values, leeways = [trial.model, trial.target], list(trial.leeways or ())
        for index, side in enumerate(sides):
            if thinned[index]:
                runs = side.known_in_order(trial.measure, chosen[index])
                values[index] = side.values[trial.measure][runs]
                if leeways:
                    leeways[index] = side.leeways[trial.measure].of(runs)
        pair = (leeways[0], leeways[1]) if leeways else None
        subsample.append(replace(trial, model=values[0], target=values[1], leeways=pair))
    return subsample


def _verdict(pairing: Pairing, trials: list[HypothesisTest], alpha: float) -> str:
    _, level = levels([pairing], len(trials), alpha)
    shown = [trial for trial in trials if len(trial.model) and len(trial.target)]
    if any(trial.rejects(trial.tolerance, level) for trial in shown):
        return DIFFERENT
    essential = [trial for trial in trials if trial.measure.essential]
    is_short = any(not len(t.model) or not len(t.target) or is_weak(t, level) for t in essential)
    return INCONCLUSIVE if is_short else SAME
