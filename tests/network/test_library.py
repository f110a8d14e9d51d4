from pathlib import Path

from modelling import MS, US, runs_of

import rtsdsl

EXAMPLE = Path(__file__).parents[2] / "examples" / "ethernet-ip" / "plant.rts"
# The 99.9% intervals of the paper's Table 3, in ms.
PAPER = {
    1: (16.80, 25.64), 2: (11.31, 19.26), 3: (46.07, 56.24), 4: (36.43, 45.78), 5: (691.23, 709.66),
    6: (214.62, 227.17), 7: (97.41, 122.98), 8: (393.30, 408.18), 9: (691.87, 709.31),
}  # fmt: skip
FIXED = """include ethernet_ip;
    switch lan(delay = 10us);
    instance io = RemoteIO(lan, delay = 150us);
    instance plc = Controller(lan, delay = 150us, response = RESPONSE);
    instance button = Input(io, every = 100ms, filter = 1ms, phase = 5ms);
    instance up = Connection(io, plc, 10ms);
    instance down = Connection(plc, io, 10ms);
"""


def worst(runs, transaction):
    return rtsdsl.estimate(f"Max(t{transaction}.latency)", runs, confidence=0.999)


def test_the_papers_table_3():
    runs = rtsdsl.simulate(rtsdsl.load_model(EXAMPLE))
    found = {number: worst(runs, number) for number in PAPER}
    inside = [n for n, (low, high) in PAPER.items() if all(low <= end / MS <= high for end in found[n].interval)]
    assert (inside, found[1].runs) == ([1, 2, 3, 4, 7, 8, 9], 61)
    # No wait can pass the two packet intervals, and the delays on the way add up to under 2ms.
    assert found[5].value < (55 + 350 + 2) * MS and found[6].value < (80 + 110 + 2) * MS


def test_the_papers_5_and_6_fit_equal_intervals():
    runs = rtsdsl.simulate(rtsdsl.load_model(EXAMPLE), scenario="equal_intervals", runs=5)
    assert [PAPER[n][0] <= worst(runs, n).value / MS <= PAPER[n][1] for n in (5, 6)] == [True, True]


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
