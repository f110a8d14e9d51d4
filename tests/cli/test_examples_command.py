"""The command that copies out the examples."""

from pathlib import Path

from support.paths import ROOT

from rtsdsl.project.commands import examples


def test_the_copy_has_the_files_that_the_docs_name(rtsdsl_command):
    result = rtsdsl_command("examples")
    assert result.code == 0
    assert f"Next: rtsdsl validate {Path('examples/freertos/freertos.rts')}" in result.out
    for file in ("freertos/traces/baseline/run01.SVDat.gz", "threadx/rtsdsl.toml", "worst-case/model2.rts"):
        assert Path("examples", file).read_bytes() == (ROOT / "examples" / file).read_bytes()


def test_stores_and_reports_stay_behind(rtsdsl_command, monkeypatch):
    for file in ("a/a.rts", "a/reports/a.html", "a/.rtsdsl/store.duckdb"):
        Path("used", file).parent.mkdir(parents=True, exist_ok=True)
        Path("used", file).touch()
    monkeypatch.setattr(examples, "shipped_folder", lambda _: Path("used"))
    assert rtsdsl_command("examples", "new", "--json").json == {"models": [str(Path("new/a/a.rts"))]}
    assert list(Path("new/a").iterdir()) == [Path("new/a/a.rts")]


def test_nothing_is_written_over(rtsdsl_command):
    Path("examples").mkdir()
    Path("examples/mine.rts").write_text("mine")
    for taken in ("examples", "examples/mine.rts"):
        result = rtsdsl_command("examples", taken)
        assert (result.code, "is there already" in result.err) == (2, True)
    assert [path.read_text() for path in Path("examples").iterdir()] == ["mine"]
