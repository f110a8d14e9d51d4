"""Prints the paper's Table 3 beside this model's: python table3.py [SCENARIO]"""

import sys
from pathlib import Path

import rtsdsl

# The paper's 99.9% intervals for the mean of run maxima, in ms.
PAPER = [
    (16.80, 25.64), (11.31, 19.26), (46.07, 56.24), (36.43, 45.78), (691.23, 709.66),
    (214.62, 227.17), (97.41, 122.98), (393.30, 408.18), (691.87, 709.31),
]  # fmt: skip

model = rtsdsl.load_model(Path(__file__).with_name("plant.rts"))
runs = rtsdsl.simulate(model, scenario=sys.argv[1] if len(sys.argv) > 1 else None)
print("     this model (ms)     paper (ms)")
for number, (low, high) in enumerate(PAPER, 1):
    found = rtsdsl.estimate(f"Max(t{number}.latency)", runs, confidence=0.999)
    least, most = (end / 1e6 for end in found.interval)
    where = "inside" if low <= least and most <= high else "outside"
    print(f"t{number}  {found.value / 1e6:7.2f} +- {(most - least) / 2:4.2f}   {low:6.2f} to {high:6.2f}  {where}")
print(found.warnings[0])
