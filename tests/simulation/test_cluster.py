"""Against a real scheduler and real workers, each a process that the test starts on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
from support.modelling import MS, system_of
from support.paths import ROOT

import rtsdsl
from rtsdsl.simulation import Plan, _cluster, simulate_batches

distributed = pytest.importorskip("distributed", reason="the extra 'cluster' is not installed")

PLANT = ROOT / "examples/ethernet-ip/plant.rts"
QUEUE = "task t(interarrival = exponential(2ms)) { execute exponential(1ms); }"
QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def process(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(folder)}
    command = [sys.executable, "-m", "dask", *map(str, arguments), *QUIET]
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as started:
        try:
            yield started
        finally:
            started.kill()


@contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    with process(folder, "scheduler", "--port", 0, "--scheduler-file", file) as started:
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert started.poll() is None
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"], started


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Gives its address and its two workers. One that a test has killed is replaced."""
    folder, workers = tmp_path_factory.mktemp("cluster"), []
    rtsdsl.simulate(rtsdsl.parse_model(QUEUE), runs=1)  # so that the workers find the kernel compiled
    with scheduler(folder) as (address, _), ExitStack() as stack:

        def whole():
            workers[:] = [each for each in workers if each.poll() is None]
            while len(workers) < 2:
                workers.append(stack.enter_context(process(folder, "worker", address, "--nthreads", 1, "--no-nanny")))
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
            return address, workers

        yield whole


@pytest.mark.parametrize(
    "arguments",
    [
        ["simulate", PLANT, "--runs", 7, "--duration", "10s"],
        ["query", "Percentile(t7.latency, 99)", PLANT, "--runs", 7, "--duration", "10s"],
        ["estimate", "Mean(control.response)", "arm/arm.rts", "--warmup", "auto", "--precision", "0.1%"],
        ["validate", "arm/arm.rts", "--runs", 60],
        ["search", "arm/arm.rts", "--maximize", "control.response", "--method", "hcrr", "--budget", 800],
        ["diff", "arm/arm.rts", "arm/arm.rts:slow_logger", "--runs", 120],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_command_prints_what_it_does_here(cluster, rtsdsl_command, example, monkeypatch, arguments):
    example("arm")
    here, replies, reply = rtsdsl_command(*arguments, "--json"), [], _cluster.ClusterCaller._reply
    monkeypatch.setattr(_cluster.ClusterCaller, "_reply", lambda *given: replies.append(reply(*given)) or replies[-1])
    there = rtsdsl_command(*arguments, "--json", "--cluster", cluster()[0])
    assert (there.code, there.out) == (here.code, here.out) and here.code in (0, 1)
    assert sum(isinstance(each, bytes) for each in replies) > 1


def test_a_worker_that_is_killed_midway_changes_no_bit(cluster):
    address, workers = cluster()

    def reduce(batch):
        import os

        return os.getpid(), batch.observation.rows("jobs", "t")["response"].tobytes()[-4096:]

    def batches(cluster):
        return simulate_batches(system_of(QUEUE), Plan(40, (400_000 * MS,), cluster=cluster), reduce)

    alive, served, found = {each.pid for each in workers}, set(), []
    for pid, responses in batches(address):
        found.append(responses)
        served.add(pid)
        if served == alive and workers[0].poll() is None:
            workers[0].kill()
            workers[0].wait()
            killed_after = len(found)
    assert killed_after < 30 and len(found) == 40
    assert found == [responses for _, responses in batches(None)]


def test_a_fault_in_a_run_is_told_as_it_is_here(cluster, rtsdsl_command, tmp_path):
    (tmp_path / "m.rts").write_text("var n = 3; task t(period = 1ms) { n -= 1; execute 1ms / n; }")
    here, there = (rtsdsl_command("simulate", "m.rts", *flags) for flags in ([], ["--cluster", cluster()[0]]))
    assert (there.code, there.err) == (2, here.err) and "division by zero" in here.err


def test_a_worker_with_another_rtsdsl_is_refused(cluster, rtsdsl_command, monkeypatch):
    monkeypatch.setattr(_cluster, "build", lambda: "another")
    done = rtsdsl_command("simulate", PLANT, "--cluster", cluster()[0])
    assert (done.code, "a worker has another rtsdsl" in done.err) == (2, True)


def test_a_cluster_with_no_workers_and_one_that_goes_away(rtsdsl_command, tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_TIMEOUT", 2)
    with scheduler(tmp_path) as (address, started):
        with monkeypatch.context() as patch:
            patch.setattr(_cluster, "WORKER_TIMEOUT", 1)
            done = rtsdsl_command("simulate", PLANT, "--cluster", address)
        assert (done.code, f"start one: dask worker {address}" in done.err) == (2, True)
        monkeypatch.setattr("rtsdsl.cli._console.TerminalProgress.note", lambda *_: started.kill())
        done = rtsdsl_command("simulate", PLANT, "--cluster", address)
    assert (done.code, "the connection to the cluster was lost" in done.err) == (2, True)


def test_an_unreachable_cluster(rtsdsl_command, monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_TIMEOUT", 0.3)
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
    done = rtsdsl_command("simulate", PLANT, "--cluster", address)
    assert (done.code, done.err.splitlines()[0]) == (2, f"--cluster {address}: no scheduler answered within 0.3 s")


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:port", "127.0.0.1:99999", "pigeon://127.0.0.1"])
def test_what_is_no_address(rtsdsl_command, address):
    done = rtsdsl_command("simulate", PLANT, "--cluster", address)
    assert (done.code, "this is not an address" in done.err) == (2, True)


def test_a_missing_extra_and_files_from_a_cluster(rtsdsl_command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    missing, files = (rtsdsl_command("simulate", PLANT, "--cluster", "unused", *more) for more in ([], ["--out", "o"]))
    assert (missing.code, "pip install 'rtsdsl[cluster]'" in missing.err) == (2, True)
    assert (files.code, "--out needs whole runs" in files.err) == (2, True)


def test_a_search_finds_on_a_cluster_what_it_finds_here(cluster, tmp_path):
    model = rtsdsl.parse_model(f"settings(duration = 50ms); {QUEUE}")
    here = rtsdsl.search(model, "t.response", method="hcrr", budget=1500, out=tmp_path, jobs=1)
    there = rtsdsl.search(model, "t.response", method="hcrr", budget=1500, out=tmp_path, cluster=cluster()[0])
    assert there.details == here.details
