"""The types of a checked model, which are immutable, with every name resolved and every value typed.

`System` is the root. It holds declarations such as `Task`, whose bodies are `Statement`s over `Expression`s. Modules
and procedures are written out, and all times are whole nanoseconds. The package also offers `find`, which walks a body,
the classification of kernel calls, and the kernel profiles.

Witness files hold hashes of the names of these classes, fields and enum members. To rename one, keep its stored
spelling in `prediction/search/_fingerprint.py`. A new field needs a default that means the old behaviour.
"""

from rtsdsl.language.model._constant_folding import as_real
from rtsdsl.language.model._declarations import (
    MARKER_PREFIX,
    PRIORITY_LIMIT,
    Cpu,
    Queue,
    Reservation,
    Semaphore,
    Settings,
    Task,
)
from rtsdsl.language.model._expressions import (
    MISSED_PERIOD_POLICIES,
    Buffer,
    BufferCall,
    Choice,
    Constant,
    Draw,
    Expression,
    IsSelected,
    Operation,
    QueueOrSemaphoreCall,
    RuntimeValue,
    SleepUntil,
    Type,
    Variable,
    Wait,
)
from rtsdsl.language.model._kernel_calls import KernelCall, is_receive, is_verb, kernel_calls_in, objects_of
from rtsdsl.language.model._kernel_profiles import (
    KERNEL_PROFILES,
    Inheritance,
    KernelProfile,
    SliceRenewal,
    in_whole_ticks,
    time_slices,
)
from rtsdsl.language.model._network import (
    LOST_MESSAGE_TIME,
    NETWORK_TASK,
    QUEUED_AHEAD_UNIT,
    DispatchPosts,
    Handler,
    LegTimestamp,
    Message,
    PostToHandler,
    RouteLeg,
)
from rtsdsl.language.model._queries import METRICS, Aggregate, ChainStage, Compare, Property, Series, Tolerance
from rtsdsl.language.model._statements import (
    Action,
    Assign,
    Callback,
    EndlessLoop,
    If,
    InlinedProcedure,
    Loop,
    Section,
    Statement,
    Timer,
)
from rtsdsl.language.model._system import System
from rtsdsl.language.model._traversal import find

__all__ = [
    "KERNEL_PROFILES",
    "LOST_MESSAGE_TIME",
    "MARKER_PREFIX",
    "METRICS",
    "MISSED_PERIOD_POLICIES",
    "NETWORK_TASK",
    "PRIORITY_LIMIT",
    "QUEUED_AHEAD_UNIT",
    "Action",
    "Aggregate",
    "Assign",
    "Buffer",
    "BufferCall",
    "Callback",
    "ChainStage",
    "Choice",
    "Compare",
    "Constant",
    "Cpu",
    "DispatchPosts",
    "Draw",
    "EndlessLoop",
    "Expression",
    "Handler",
    "If",
    "Inheritance",
    "InlinedProcedure",
    "IsSelected",
    "KernelCall",
    "KernelProfile",
    "LegTimestamp",
    "Loop",
    "Message",
    "Operation",
    "PostToHandler",
    "Property",
    "Queue",
    "QueueOrSemaphoreCall",
    "Reservation",
    "RouteLeg",
    "RuntimeValue",
    "Section",
    "Semaphore",
    "Series",
    "Settings",
    "SleepUntil",
    "SliceRenewal",
    "Statement",
    "System",
    "Task",
    "Timer",
    "Tolerance",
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
