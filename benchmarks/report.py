"""The size of a report of 100 tasks and 10 million jobs, and the time to its first screen. Needs Chromium.

python run.py benchmarks/report.py
"""

import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from rtsdsl.language.loading import load_model
from rtsdsl.observation import Observation
from rtsdsl.report.context import Provenance
from rtsdsl.report.html import validation_page
from rtsdsl.simulation import Plan, simulate_batches
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.steps import validate

TASKS, JOBS, RUNS = 100, 10_000_000, 30
PERIODS_MS = [10 + task for task in range(TASKS)]
PAINTED = "performance.getEntriesByName('first-contentful-paint')[0]?.startTime"
LOADED = "performance.getEntriesByType('navigation')[0].loadEventEnd"


def systems(load: float) -> dict:
    """Four scenarios, so that the page has four times the tasks' panels."""
    tasks = [
        f"task t{k}(priority = {k}, period = {period}ms) {{ execute uniform(1us, {round(load * period * 20)}us); }}"
        for k, period in enumerate(PERIODS_MS)
    ]
    scenarios = [f"scenario s{task} {{ t{task}.priority = 200; }}" for task in range(3)]
    return load_model(Path("large.rts"), text="\n".join(tasks + scenarios)).systems


def large_page() -> str:
    """The target is slower than the model, so that every task differs and has all its charts."""
    targets = systems(0.7)
    duration = round(1e6 * JOBS / len(targets) / RUNS / sum(1 / period for period in PERIODS_MS))
    recordings = {
        name: Observation.joined(list(simulate_batches(system, Plan(RUNS, (duration,)), lambda b: b.observation)))
        for name, system in targets.items()
    }
    jobs = sum(len(runs.rows("jobs", task)) for runs in recordings.values() for task in runs.subjects("jobs"))
    began = time.process_time()
    validation = validate(systems(0.5), recordings, ValidationOptions(runs=RUNS, with_examples=True))
    judged = time.process_time()
    page = validation_page(validation, Provenance("large.rts", "rtsdsl validate large.rts"))
    print(f"{TASKS} tasks, {jobs:,} jobs, {len(targets)} scenarios: {validation.verdict}")
    print(f"CPU time      {judged - began:.1f} s to judge, {time.process_time() - judged:.1f} s to write the page")
    return page


def main() -> None:
    page = large_page()
    print(f"size          {len(page.encode()) / 1e6:.1f} MB, with {page.count('<figure'):,} charts")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder) / "large.html"
        path.write_text(page, encoding="utf-8")
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.goto(path.as_uri())
        painted, loaded = (tab.wait_for_function(moment).json_value() / 1000 for moment in (PAINTED, LOADED))
        print(f"first screen  {painted:.2f} s; the whole page {loaded:.2f} s")


if __name__ == "__main__":
    main()
