import runpy

from support.modelling import MS, US, runs_of
from support.paths import ROOT

FIXED = """include ethernet_ip;
    switch lan(delay = 10us);
    instance io = RemoteIO(lan, delay = 150us);
    instance plc = Controller(lan, delay = 150us, response = RESPONSE);
    instance button = Input(io, every = 100ms, filter = 1ms, phase = 5ms);
    instance up = Connection(io, plc, 10ms);
    instance down = Connection(plc, io, 10ms);
"""


def table3(monkeypatch, capsys):
    """The example's script: for each transaction, its estimate in ms and whether the paper's interval holds ours."""
    monkeypatch.setattr("sys.argv", ["table3.py"])
    runpy.run_path(str(ROOT / "examples/ethernet-ip/table3.py"))
    rows = map(str.split, capsys.readouterr().out.splitlines()[1:10])
    return {row[0]: (float(row[1]), row[-1]) for row in rows}


def test_the_papers_table_3(monkeypatch, capsys):
    found = table3(monkeypatch, capsys)
    assert [name for name, (_, where) in found.items() if where == "inside"] == [
        "t1",
        "t2",
        "t3",
        "t4",
        "t7",
        "t8",
        "t9",
    ]
    # No wait can pass the two packet intervals, and the delays on the way add up to under 4ms.
    assert found["t5"][0] < 55 + 350 + 4 and found["t6"][0] < 80 + 110 + 4


def test_the_papers_5_and_6_fit_equal_intervals():
    text = (ROOT / "examples/ethernet-ip/plant.rts").read_text(encoding="utf-8")
    runs = runs_of(text, "31s", runs=3, scenario="equal_intervals")
    assert 691.23 * MS < runs.query("Max(t5.latency)").value < 709.66 * MS
    assert 214.62 * MS < runs.query("Max(t6.latency)").value < 227.17 * MS


def test_a_plant_of_50_nodes_and_500_connections():
    """The benchmark has its cost."""
    text = runpy.run_path(str(ROOT / "benchmarks/network.py"))["large_plant"]()
    summary = runs_of(text, "2s").summary()
    packets = [each for each in summary["messages"] if each["name"].endswith(".packet")]
    assert (text.count("RemoteIO") + text.count("Controller"), len(packets), len(summary["chains"])) == (50, 500, 250)
    # Two cables, two adapters and two slots take 120us even if both cables' delays are drawn as 0.
    assert all(each["lost"] == 0 and each["latency"]["min"] > 120 * US for each in packets)
    assert all(each["count"] > 0 for each in summary["chains"])


def test_a_transaction_worked_by_hand():
    """The change at 5ms goes up at 10ms, and the answer down at 20ms. Each backplane's cycle is 20us, with `down` in
    its second half. From 20ms, in us: slot 20, adapter 70, wire 78.64, cable 228.64, switch 238.64, wire 247.28,
    cable 397.28, adapter 447.28, slot 450 to 460, output 660. `up` is ahead in neither adapter: it leaves io's at
    60, and comes to plc's at 387.28.
    """
    runs = runs_of(f"param RESPONSE = 2ms; {FIXED} chain c = button -> up -> down;", "100ms")
    assert runs.query("Max(c.latency)").value == 15 * MS + 660 * US


def test_a_scanning_task_and_a_module_in_the_controllers_own_chassis():
    """`up` is there before the scan at 12ms, which ends at 15ms. The third of three slots is at 15.020ms."""
    text = f"""param RESPONSE = 0; {FIXED}
        instance logic = ControllerTask(plc, period = 4ms, execution = 3ms);
        instance lamp = IOModule(plc, output = 1ms);
        instance local = Connection(plc, lamp, 5ms);
        chain c = button -> up -> logic -> local;"""
    assert runs_of(text, "100ms").query("Max(c.latency)").value == 11 * MS + 30 * US
