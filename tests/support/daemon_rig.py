"""A tiny project, and a daemon on it that runs in this process by a clock that the test moves."""

import re
import time
from contextlib import contextmanager

from rtsdsl.base.progress import SILENT
from rtsdsl.daemon._scanner import ProjectScanner
from rtsdsl.daemon.process import Log
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status import survey
from rtsdsl.report.json import status_json
from rtsdsl.store import Store

MODEL = """\
settings(tolerance = 10us, duration = 50ms);
param cost = 1ms;
task a(priority = 1, period = 10ms) { execute cost; }
scenario slow { cost = 2ms; }
"""
HEADER = "run,task,release_us,execution_us,response_us,run_begin_us,run_end_us\n"


def rows(runs, cost=1000):
    """What MODEL gives, by hand: five jobs a run, none of which waits."""
    return "".join(f"{run},a,{job * 10_000},{cost},{cost},0,50000\n" for run in runs for job in range(5))


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def make_project(folder):
    put(folder / "m.rts", MODEL)
    put(folder / "traces/first.csv", HEADER + rows(range(30)))
    return folder


def status(project):
    return status_json(survey(project, SILENT))


def sql(project, query):
    return Store(project / ".rtsdsl/store.duckdb").select(query).rows


def banner(page):
    return re.search("<!--stale-->(.*)<!--/stale-->", page.read_text("utf-8"), re.DOTALL)[1]


class Rig(Log):
    def __init__(self, project, **flags):
        super().__init__()
        self.project, self.now, self.lines, self.stages = project, 0.0, [], []
        self.scanner = ProjectScanner(project, CommandOptions(runs=60, jobs=1, **flags), 1.0, self, lambda: self.now)
        self.scanner.lock.acquire()

    def note(self, message):
        self.lines.append(message)

    @contextmanager
    def stage(self, title, total):
        self.stages.append(title)
        yield lambda steps: None

    def wait(self, seconds=1.0):
        """Scans now, as after a notice, and then whenever the scanner asks to."""
        end = self.now + seconds
        self.scanner.scan()
        while self.scanner.due <= end:
            self.now = max(self.now, self.scanner.due)
            time.sleep(0.002)  # the file system's clock must move too
            self.scanner.scan()
        self.now = end
        return self

    @property
    def states(self):
        return {each["path"].removeprefix("traces/"): each["state"] for each in status(self.project)["traces"]}

    @property
    def history(self):
        return sql(self.project, "SELECT verdict, (details ->> 'runs')::INT FROM verdicts ORDER BY number")

    def page(self, name="m"):
        return (self.project / f"reports/{name}.html").read_text("utf-8")
