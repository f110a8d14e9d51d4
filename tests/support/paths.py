"""Where the tests find their inputs."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
ORACLES = Path(__file__).with_name("oracles")
# Recordings that are not part of the project. The tests that read them skip where this folder is absent.
SHARED = ROOT.parent / "shared"
