"""The cost of a message in the EtherNet/IP example and in a large plant.

python run.py benchmarks/network.py
"""

import time
from pathlib import Path

import rtsdsl
from rtsdsl.base.progress import SILENT
from rtsdsl.project.commands.simulate import simulate_system
from rtsdsl.project.options import CommandOptions

EXAMPLE = Path(__file__).parent.parent / "examples" / "ethernet-ip" / "plant.rts"
INTERVALS = (7, 10, 20, 25, 35, 55, 80, 110, 200, 350)


def large_plant(controllers: int = 5, racks: int = 45, transactions: int = 250) -> str:
    """A switch for each controller and its racks, and one above them. Every fifth transaction crosses that."""
    lines = ["include ethernet_ip;", "settings(duration = 31s, warmup = 1s);", "switch core(delay = 10us);"]
    for n in range(controllers):
        lines += [
            f"switch s{n}(delay = 10us);",
            f"link up{n}(between = s{n} and core, rate = 1Gbps, overhead = 86);",
            f"instance plc{n} = Controller(s{n}, response = 2ms);",
        ]
    lines += [f"instance io{n} = RemoteIO(s{n % controllers});" for n in range(racks)]
    for n in range(transactions):
        source, sink, rpi = n % racks, (n + controllers) % racks, INTERVALS[n // controllers % len(INTERVALS)]
        plc = (source + (n // controllers % 5 == 0)) % controllers
        lines += [
            f"instance in{n} = Input(io{source});",
            f"instance a{n} = Connection(io{source}, plc{plc}, {rpi}ms);",
            f"instance b{n} = Connection(plc{plc}, io{sink}, {rpi}ms);",
            f"chain t{n} = in{n} -> a{n} -> b{n};",
        ]
    return "\n".join(lines)


def cost(title: str, text: str, runs: int) -> float:
    """CPU seconds for a message: all that `rtsdsl simulate` does with a checked model, following each chain too."""
    options = CommandOptions(runs=runs, jobs=1)
    began = time.process_time()
    system = options.load_model(Path("plant.rts"), text).system()
    checked = time.process_time()
    summary = simulate_system(system, options, None, "events", SILENT)
    seconds, sent = time.process_time() - checked, sum(each.sent for each in summary.messages.values())
    print(f"{title}: checked in {checked - began:.1f} s; {runs} runs, {sent:,} messages in {seconds:.1f} s", end=", ")
    print(f"{seconds / sent * 1e6:.2f} us each")
    return seconds / sent


def main() -> None:
    rtsdsl.estimate("Max(t1.latency)", rtsdsl.load_model(EXAMPLE), runs=2)  # loads the kernel
    small = cost("The example", EXAMPLE.read_text(encoding="utf-8"), 61)
    large = cost("50 nodes and 500 connections", large_plant(), 5)
    print(f"A message in the large plant costs {large / small:.2f} times as much.")


if __name__ == "__main__":
    main()
