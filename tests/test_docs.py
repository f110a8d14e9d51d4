"""Runs the examples of each page in order, in a scratch folder that holds a copy of examples/.

rts      is checked. A first line `// NAME.rts` saves it under that name.
csv      is saved if its first line is `# NAME.csv`.
console  has commands after `$ `. Each line below one must be in its output, with `...` for any text.
python   is run, as a doctest if it has prompts.
"""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest
from support.paths import ROOT

import rtsdsl
from rtsdsl.store._schema import MIGRATIONS
from rtsdsl.traces.formats import _registry

PAGES = sorted(
    [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.md"), *ROOT.glob("tracers/**/*.md")]
)


def blocks_of(page):
    return re.findall(r"^```(rts|csv|console|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def check_console(block, rtsdsl_command):
    for example in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.M)[1:]:
        command, *expected = example.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        assert program == "rtsdsl"
        result = rtsdsl_command(*arguments)
        output = result.err if result.code == 2 else result.out
        assert result.code in (0, 1, 3) or (result.code == 2 and expected), f"{command}\n{result.err}"
        lines = [" ".join(line.split()) for line in output.splitlines()]
        for line in filter(str.strip, expected):
            pattern = re.escape(" ".join(line.split())).replace(re.escape("..."), ".*")
            assert any(re.fullmatch(pattern, each) for each in lines), f"{command}\nlacks: {line}\nin:\n{output}"


def check_python(block, names):
    if ">>>" not in block:
        exec(block, names)
        return
    test = doctest.DocTestParser().get_doctest(block, names, "docs", None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed == 0
    names |= test.globs


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=name_of)
def test_the_examples_run_as_shown(page, rtsdsl_command, example_store):
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns(".rtsdsl", "reports"))
    text = page.read_text(encoding="utf-8")
    if given := re.search(r"^\$ rtsdsl validate \w+\.rts --traces examples/([\w-]+)/", text, re.M):
        shutil.copytree(example_store(given[1]), ".rtsdsl")
    for name in set(re.findall(r"^\$ rtsdsl validate examples/([\w-]+)/", text, re.M)):
        if Path("examples", name, "traces").exists():
            shutil.copytree(example_store(name), Path("examples", name, ".rtsdsl"))
    names = {}
    for language, block in blocks_of(page):
        if named := re.match(r"(?://|#) ([\w/.-]+\.(?:rts|csv))\b", block):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(block, encoding="utf-8")
        if language == "rts" and "has an error" not in block.splitlines()[0]:
            assert rtsdsl.parse_model(block).scenarios
        elif language == "console":
            check_console(block, rtsdsl_command)
        elif language == "python":
            check_python(block, names)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w/.-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:rtsdsl|tests|benchmarks|grammar|editors)/[\w/.-]*)`", page.read_text(encoding="utf-8"))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_toy_format_reads_jobs(rtsdsl_command, monkeypatch):
    ((_, code),) = blocks_of(ROOT / "docs/architecture.md")
    names = {}
    exec(code, names)
    monkeypatch.setattr(_registry, "FORMATS", (names["FORMAT"], *_registry.FORMATS))
    jobs = [f"{start} wake a\n{start + 200} in a\n{start + 900} sleeps a\n" for start in (1000, 2000, 3000)]
    Path("run.toy").write_text("TOY\n" + "".join(jobs))
    (task,) = rtsdsl_command("inspect", "run.toy", "--json").json["tasks"]
    assert (task["jobs"], task["response"]["max"], task["execution"]["max"]) == (3, 900_000, 700_000)


def test_the_page_of_the_store_names_its_format():
    assert f"has version {len(MIGRATIONS)}." in (ROOT / "docs/store.md").read_text(encoding="utf-8")
