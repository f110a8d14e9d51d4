"""Literal logs of a scheduler's records, and what the observer makes of them."""

from support.paths import ROOT
from traces.tables import rows

from rtsdsl.observation.assembly import observation_of
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.files import open_trace
from rtsdsl.traces.options import ReadOptions


def inferred(log, *rules, **traits):
    """From 'time KIND task value object' entries, with '.' for none. An underscore in a name is a space."""
    batches = []
    with open_trace(ROOT / "pyproject.toml") as source:
        pipeline = RecordPipeline(source, ReadOptions(jobs=rules), batches.append, **traits)
        for entry in filter(str.strip, log.replace("\n", ";").split(";")):
            if entry.strip() == "restart":
                pipeline.end_run()
                continue
            time, kind, task, value, object = [*entry.split(), ".", ".", "."][:5]
            number = WaitReason[value] if value.isupper() else -1 if value == "." else pipeline.marker(value)
            number = int(value) if value.isdecimal() else number
            task_id, object_id = (-1 if each == "." else hash_of(each) for each in (task, object))
            pipeline.add(
                int(time),
                RecordKind[kind],
                0,
                task_id,
                object_id,
                number,
                pipeline.text(task.strip(".").replace("_", " ")),
            )
        return observation_of([(pipeline.finish(""), batches)], 0)


def jobs(observation, task="a"):
    """The release, start, finish and execution of each."""
    return [job[:4] for job in rows(observation, "jobs", task)]


def hash_of(name):
    return int.from_bytes(name.encode()[-6:], "big")
