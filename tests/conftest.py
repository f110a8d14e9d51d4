import gc
import inspect
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass

import pytest
from support.paths import EXAMPLES, ROOT

from rtsdsl.base.jit._entry_points import EntryPoint
from rtsdsl.base.jit._signatures import example_arguments
from rtsdsl.cli._main import main

# As in the command. The collector would take a seventh of the tests' time, in going over numba's and pytest's objects.
gc.set_threshold(100_000)
# One test must not get the results of another. Those that test the cache have the fixture `result_cache`.
os.environ["RTSDSL_CACHE_MB"] = "0"


def pytest_sessionstart(session):
    # Workers that compiled as they went would each compile much the same.
    config = session.config
    if config.getoption("numprocesses", None) and config.args_source == config.ArgsSource.TESTPATHS:
        subprocess.run([sys.executable, "-m", "rtsdsl", "compile"], cwd=ROOT, stdout=subprocess.DEVNULL)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def only_declared_signatures():
    """A call with other types than an entry point declares would have to be compiled after `rtsdsl compile`."""
    call = EntryPoint._call_with_other_types

    def refuse(entry_point, arguments):
        if not entry_point.__module__.startswith("rtsdsl."):
            return call(entry_point, arguments)
        import numba

        names = inspect.signature(entry_point.py_func).parameters
        declared = map(numba.typeof, example_arguments(entry_point.py_func))
        types = zip(names, declared, map(numba.typeof, arguments), strict=True)
        wrong = [f"'{name}' is declared as {ours}, and is {given}" for name, ours, given in types if ours != given]
        pytest.fail(f"{entry_point.name}: {'; '.join(wrong)}. See Matrix, ReadOnly and Strided in rtsdsl.base.jit.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(EntryPoint, "_call_with_other_types", refuse)
        yield


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def rtsdsl_command(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rtsdsl", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Result(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def example_store(tmp_path_factory):
    """Gives the folder of a store that holds an example's traces. Reading them is most of the cost of a verdict."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def folder(name):
        from rtsdsl.project.options import CommandOptions
        from rtsdsl.store import Store

        if not (done := shared / f"store-of-{name}").exists():
            options, new = CommandOptions(), tmp_path_factory.mktemp("store")
            systems = options.load_model(min((EXAMPLES / name).glob("*.rts"))).systems.values()
            Store(new / "store.duckdb").sync(EXAMPLES / name / "traces", options.read_options_for(systems))
            with suppress(OSError):  # another worker was quicker
                new.rename(done)
        return done

    return folder


@pytest.fixture
def example(tmp_path, example_store):
    """Gives a copy of an example, with its traces in its store, and with no verdict or report."""

    def copy(name):
        leftovers = shutil.ignore_patterns(".rtsdsl", "reports")
        project = shutil.copytree(EXAMPLES / name, tmp_path / name, ignore=leftovers)
        if (project / "traces").exists():
            shutil.copytree(example_store(name), project / ".rtsdsl")
        return project

    return copy


@pytest.fixture
def result_cache(monkeypatch, tmp_path_factory):
    """Turns the cache of results on, and gives its folder, which is empty."""
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.delenv("RTSDSL_CACHE_MB")
    monkeypatch.setattr("rtsdsl.base.cache._entries.results_folder", lambda: folder)
    return folder
