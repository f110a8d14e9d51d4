"""Does the work of `estimate --rare`: the estimate, the witness of a typical miss, and what the figure rests on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

from rtsdsl.base.defaults import DEFAULT_RARE_BUDGET
from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.output import explaining_write_errors, write_atomically
from rtsdsl.base.phrases import counted
from rtsdsl.base.progress import Progress
from rtsdsl.base.units import format_time
from rtsdsl.language.model import Expression
from rtsdsl.prediction.rare import DEFAULT_PRECISION, Miss, RareEstimate, TypicalMiss, estimate_rare, miss_of
from rtsdsl.prediction.search import Witness, fingerprint_of, witness_text
from rtsdsl.project import layout
from rtsdsl.project._estimate_output import RareOutput
from rtsdsl.project.commands.query import with_names_of
from rtsdsl.project.commands.search import file_stem
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.sources import ModelSource

_BUDGETS = 10**5, 10**11
_MOST_DRAWS_NAMED = 3


@dataclass(frozen=True)
class RareRequest:
    """Says what is asked. Without a folder `out`, no witness is written and no trace is read."""

    query: Expression
    confidence: float
    precision: float | None
    warmup: int
    budget: str | None
    out: Path | None


def estimate_rare_miss(
    source: ModelSource, request: RareRequest, options: CommandOptions, progress: Progress
) -> RareOutput:
    """Estimates the probability of a rare miss. Ctrl-C gives the best answer so far."""
    if options.cluster is not None:
        raise RtsdslError("--rare simulates on this machine\n  leave out --cluster")
    miss, system = miss_of(request.query), source.system
    found = estimate_rare(
        replace(system, settings=replace(system.settings, warmup=request.warmup, duration=system.duration)),
        request.query,
        seed=options.seed,
        confidence=request.confidence,
        precision=request.precision or DEFAULT_PRECISION,
        budget=_budget(request.budget),
        progress=progress,
    )
    value, interval, warnings = found.value, found.interval, list(found.warnings)
    witness = recorded = is_precise = None
    if request.precision is not None:
        is_precise = interval is not None and interval[1] <= (value or 0) * (1 + request.precision)
        warnings += ["The precision is not reached. Raise --budget, or ask for less."] * bool(
            interval and not is_precise
        )
    if options.runs is not None:
        warnings.append("--runs has no effect, since --rare chooses its own runs. --budget sets the most jobs.")
    if found.refusal:
        warnings.append(f"There is no interval. {found.refusal}")
    elif found.is_interrupted:
        warnings.append("It was interrupted, so this rests on the runs so far.")
    elif value:
        warnings.append(_tails_sentence(found))
    if request.out and found.typical:
        try:
            witness = _write_witness(source, miss, found.typical, request.out, options)
        except RtsdslError as error:  # the estimate is worth having without it
            warnings.append(f"The witness is not written. {str(error).splitlines()[0]}. Name a folder with --out.")
    elif request.out and value and interval:
        warnings.append("There is no witness, since none of the misses that were tried could be replayed.")
    if request.out and value and interval and not found.is_interrupted:
        recorded, sentence = _support_of_traces(source, miss, value, options, progress)
        warnings.append(sentence)
    return RareOutput(
        value=value,
        interval=interval,
        confidence=request.confidence,
        runs=found.runs,
        warmup=request.warmup,
        range=None,
        is_precise=is_precise,
        is_time=False,
        warnings=warnings,
        interrupted=found.is_interrupted,
        declined=found.refusal,
        bound=found.bound,
        per_hour=None if value is None else found.in_an_hour(value),
        per_hour_interval=interval and (found.in_an_hour(interval[0]), found.in_an_hour(interval[1])),
        jobs=found.jobs,
        effective_runs=round(found.effective_runs),
        witness=witness,
        rests_on=[{"place": str(each.place), "share": each.share, "tail": each.tail} for each in found.decisive],
        recorded_jobs=recorded,
    )


def _budget(text: str | None) -> int:
    try:
        jobs = DEFAULT_RARE_BUDGET if text is None else float(text)
    except ValueError:
        jobs = math.nan
    if not _BUDGETS[0] <= jobs <= _BUDGETS[1]:
        raise RtsdslError(f"--budget: '{printable(str(text))}' is out of range\n  give from 1e5 to 1e11 jobs")
    return int(jobs)


def _write_witness(source: ModelSource, miss: Miss, typical: TypicalMiss, out: Path, options: CommandOptions) -> str:
    system, series = source.system, f"{miss.task}.response"
    changes = [f"settings.warmup = {typical.warmup}ns"] * (typical.warmup != system.settings.warmup)
    shown = replace(system, settings=replace(system.settings, duration=typical.duration, warmup=typical.warmup))
    witness = Witness(
        series, typical.response, system.scenario, [*options.set, *changes], f"{typical.duration}ns",
        typical.quantile, fingerprint_of(shown), typical.draws,
    )  # fmt: skip
    path = out / f"{file_stem(source, 'rare', f'{series}.{miss.limit}ns', options)}.witness.json"
    with explaining_write_errors(out):
        out.mkdir(parents=True, exist_ok=True)
    write_atomically(path, witness_text(witness))
    return str(path)


def _tails_sentence(found: RareEstimate) -> str:
    sentence = "A figure this small rests on the tails of the model's draws, and on their independence."
    named = [f"a value of {_odds(each.tail)} at {each.place}" for each in found.decisive if each.tail < 0.1]
    return sentence + f" A typical miss takes {'; '.join(named[:_MOST_DRAWS_NAMED])}." * bool(named)


def _odds(probability: float) -> str:
    rounded = f"{1 / probability:.2g}"
    return f"1 in {float(rounded):,.0f}" if probability > 1e-7 else f"1 in {rounded}"


def _support_of_traces(
    source: ModelSource, miss: Miss, value: float, options: CommandOptions, progress: Progress
) -> tuple[int | None, str]:
    """Gives the number of the task's jobs in the project's traces, and says how far they bear the figure out."""
    project, system = source.model.path.parent, source.system
    nothing = f"No trace of '{miss.task}' in this scenario supports those tails."
    if not layout.traces_folder(project).is_dir():
        return 0, nothing
    from rtsdsl.store import Store  # a model with no traces need not wait for the store

    try:
        store, reading = Store(layout.store_file(project)), options.read_options_for(source.model.systems.values())
        files = store.sync(layout.traces_folder(project), reading, progress, jobs=options.jobs)
        files = [file for file in files if file.scenario == system.scenario and file.trace is not None]
        jobs = with_names_of(store.load(files), system).rows("jobs", miss.task) if files else None
    except RtsdslError as error:
        return None, f"The traces could not be read, so they support nothing: {str(error).splitlines()[0]}"
    except KeyboardInterrupt:
        return None, "The reading of the traces was interrupted, so they support nothing."
    if jobs is None or not len(jobs):
        return 0, nothing
    count, longest = len(jobs), int(jobs["response"].max())
    seen = f"The traces hold {counted(count, 'job')} of '{miss.task}', with responses up to {format_time(longest)}"
    changed = " They do not cover the changes of --set." * bool(options.set)
    if misses := int((jobs["response"] > miss.limit).sum()):
        return count, f"{seen}. Of those, {misses:,} missed, where the model expects {value * count:.2g}.{changed}"
    # By the rule of three, an event that n trials did not show has a probability below 3 / n, with 95% confidence.
    return count, f"{seen}. They cannot show what is rarer than about {min(3 / count, 1):.1g}.{changed}"
