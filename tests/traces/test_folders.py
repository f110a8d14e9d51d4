"""Which files a folder of traces holds."""

import gzip
import os
import sys

import pytest

from rtsdsl.base.errors import TraceError
from rtsdsl.observation import QualityIssue
from rtsdsl.traces.reading import read_traces

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs links, pipes and names of any bytes")


def put(path, response):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"task,response_ns\na,{response}\n")
    return path


def responses(*paths):
    return read_traces(paths).rows("jobs", "a")["response"].tolist()


def test_name_order_and_odd_names(tmp_path):
    names = ["a'b;.csv", "license_server.csv", "readme_mode/x", "run1.csv", "run[1].csv", "task=x/y.txt"]
    for number, name in reversed(list(enumerate(names))):
        put(tmp_path / name, number)
    assert responses(tmp_path) == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "name", [".x.csv.Ab12", ".git/x", "x.csv~", "#x.csv#", "~$x.csv", "x.csv.part", "README", "m.rts", "Thumbs.db"]
)
def test_skipped_unless_named(tmp_path, name):
    put(tmp_path / "run.csv", 1)
    assert responses(tmp_path, put(tmp_path / name, 2)) == [1, 2]
    assert not read_traces([tmp_path]).quality


def test_a_copy_counts_once_packed_or_not(tmp_path):
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(put(tmp_path / "a.csv", 1).read_bytes()))
    seen = read_traces([tmp_path])
    assert (len(seen), seen.quality) == (1, {QualityIssue.DUPLICATE_FILES: 1})


def test_nothing_there(tmp_path):
    with pytest.raises(TraceError, match="holds no traces"):
        read_traces([tmp_path])
    with pytest.raises(TraceError, match=r"absent\.csv: cannot be read"):
        read_traces([tmp_path / "absent.csv"])


@linux_only
def test_link_loops_pipes_and_bytes(tmp_path):
    put(tmp_path / "outside.csv", 9)
    folder = put(tmp_path / "traces/a" / os.fsdecode(b"\xff.csv"), 1).parent
    for name, target in (("self", "."), ("up", ".."), ("above", "../..")):
        (folder / name).symlink_to(target)
    os.mkfifo(folder / "pipe")
    assert responses(tmp_path / "traces") == [1]
    assert not read_traces([tmp_path / "traces"]).quality


@linux_only
def test_broken_link_is_not_passed_over(tmp_path):
    put(tmp_path / "a.csv", 1)
    (tmp_path / "b.csv").symlink_to("gone.csv")
    with pytest.raises(TraceError, match=r"b\.csv: cannot be read"):
        read_traces([tmp_path])
