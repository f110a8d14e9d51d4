"""The daemon's lock, log and signal handling. None of them imports anything heavy."""

from rtsdsl.daemon.process._lock import holder
from rtsdsl.daemon.process._log import Log
from rtsdsl.daemon.process._signals import until_signalled

__all__ = ["Log", "holder", "until_signalled"]
