"""The types of a checked model, which are immutable, with every name resolved and every value typed.

`System` is the root. It holds declarations such as `Task`, whose bodies are `Statement`s over `Expression`s. Modules
and procedures are written out, and all times are whole nanoseconds. The package also offers `find`, which walks a body,
the classification of kernel calls, and the kernel profiles.

Witness files hold hashes of the names of these classes, fields and enum members. To rename one, keep its stored
spelling in `prediction/search/_fingerprint.py`. A new field needs a default that means the old behaviour.
"""

from rtsdsl.language.model._constant_folding import as_real
from rtsdsl.language.model._declarations import (
    LARGEST_PRIORITY,
    MARKER,
    Cpu,
    Queue,
    Reservation,
    Semaphore,
    Settings,
    Task,
)
from rtsdsl.language.model._expressions import (
    MISSED,
    Buffer,
    Choice,
    Constant,
    Draw,
    Expression,
    Operation,
    Reading,
    Request,
    Selected,
    SleepUntil,
    Transfer,
    Type,
    Variable,
    Wait,
)
from rtsdsl.language.model._kernel_calls import KernelCall, is_receive, is_verb, kernel_calls_in, objects_of
from rtsdsl.language.model._kernel_profiles import (
    PROFILES,
    Inheritance,
    KernelProfile,
    Renewal,
    in_whole_ticks,
    time_slices,
)
from rtsdsl.language.model._network import AHEAD, LOST, NETWORK_TASK, Dispatch, Handler, Leg, Mark, Message, Post
from rtsdsl.language.model._queries import METRICS, Aggregate, Compare, Property, Series, Stage, Tolerance
from rtsdsl.language.model._statements import (
    Action,
    Assign,
    Callback,
    Forever,
    If,
    Inlined,
    Loop,
    Section,
    Statement,
    Timer,
)
from rtsdsl.language.model._system import System
from rtsdsl.language.model._traversal import find

__all__ = [
    "AHEAD",
    "LARGEST_PRIORITY",
    "LOST",
    "MARKER",
    "METRICS",
    "MISSED",
    "NETWORK_TASK",
    "PROFILES",
    "Action",
    "Aggregate",
    "Assign",
    "Buffer",
    "Callback",
    "Choice",
    "Compare",
    "Constant",
    "Cpu",
    "Dispatch",
    "Draw",
    "Expression",
    "Forever",
    "Handler",
    "If",
    "Inheritance",
    "Inlined",
    "KernelCall",
    "KernelProfile",
    "Leg",
    "Loop",
    "Mark",
    "Message",
    "Operation",
    "Post",
    "Property",
    "Queue",
    "Reading",
    "Renewal",
    "Request",
    "Reservation",
    "Section",
    "Selected",
    "Semaphore",
    "Series",
    "Settings",
    "SleepUntil",
    "Stage",
    "Statement",
    "System",
    "Task",
    "Timer",
    "Tolerance",
    "Transfer",
    "Type",
    "Variable",
    "Wait",
    "as_real",
    "find",
    "in_whole_ticks",
    "is_receive",
    "is_verb",
    "kernel_calls_in",
    "objects_of",
    "time_slices",
]
