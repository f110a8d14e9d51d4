"""Writes results as JUnit XML for a CI server: a suite for each scenario, and a case for each series and property."""

from __future__ import annotations

from collections.abc import Iterable
from xml.etree import ElementTree

from rtsdsl.base.errors import printable
from rtsdsl.validation.results import INCONCLUSIVE, INVALID, ScenarioResult, SideNames, broken_by_target, differences


def junit_xml(
    title: str, scenarios: Iterable[ScenarioResult], sides: SideNames, require_properties: bool, what_if: str = ""
) -> str:
    """Returns the XML. An inconclusive verdict is an error and not a skip, so that too little data cannot pass.

    Each suite of a what-if has its flags as the property `what-if`.
    """
    root = ElementTree.Element("testsuites", name=printable(title))
    for scenario in scenarios:
        suite = ElementTree.SubElement(root, "testsuite", name=printable(scenario.name))
        if what_if:
            properties = ElementTree.SubElement(suite, "properties")
            ElementTree.SubElement(properties, "property", name="what-if", value=printable(what_if))
        for name, kind, message in _cases(scenario, sides, require_properties):
            owner = printable(f"{title}.{scenario.name}")
            case = ElementTree.SubElement(suite, "testcase", classname=owner, name=printable(name))
            if kind:
                ElementTree.SubElement(case, kind, message=printable(message)).text = printable(message)
        if scenario.warnings:
            ElementTree.SubElement(suite, "system-out").text = "\n".join(map(printable, scenario.warnings))
    return _document(root)


def error_xml(title: str, error: str) -> str:
    """Returns the XML for a run that gave no verdict: one case, which is an error."""
    root = ElementTree.Element("testsuites", name=printable(title))
    suite = ElementTree.SubElement(root, "testsuite", name=printable(title))
    case = ElementTree.SubElement(suite, "testcase", classname=printable(title), name="verdict")
    lines = [printable(line) for line in error.split("\n")]
    ElementTree.SubElement(case, "error", message=lines[0]).text = "\n".join(lines)
    return _document(root)


def _document(root: ElementTree.Element) -> str:
    for element in (*root, root):
        _set_counts(element)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"


def _cases(scenario: ScenarioResult, sides: SideNames, require_properties: bool) -> list[tuple[str, str, str]]:
    """Returns each case as its name, the tag that says how it did not pass (empty if it did), and a message."""
    if not scenario.has_traces:
        return [("verdict", "skipped", scenario.doubts[0])]
    kind = {INVALID: "failure", INCONCLUSIVE: "error"}.get(scenario.verdict, "")
    cases = [("verdict", kind, " ".join(scenario.findings or scenario.doubts))]
    for name in dict.fromkeys(each.name for each in scenario.comparisons):
        said = differences([each for each in scenario.comparisons if each.name == name], sides)
        cases.append((name, "failure" if said else "", " ".join(said)))
    broken = broken_by_target(scenario) if require_properties else []
    for each in scenario.properties:
        holds = each.target and each.target.holds
        message = f"{each.text} {'has no data' if holds is None else 'holds' if holds else 'fails'} {sides.target}."
        unjudged = "error" if require_properties else "skipped"
        kind = "failure" if each.differs or each in broken else unjudged if holds is None else ""
        cases.append((f"property {each.name}", kind, message))
    return cases


def _set_counts(element: ElementTree.Element) -> None:
    for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        element.set(attribute, str(len(element.findall(f".//{tag}"))))
