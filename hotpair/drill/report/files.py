"""Writes a run's results: JSON, JUnit XML, an HTML page, and each drill's recording."""

import platform
import re
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from xml.etree import ElementTree

import msgspec

from hotpair.drill.report.page import render
from hotpair.drill.verdict.evidence import Check, Recording, Result
from hotpair.errors import Refused
from hotpair.health.logs import printable
from hotpair.plant.plant import Plant

SIMULATED = (
    "All devices and wires were simulated. The two controllers and the software arbiter ran as "
    "real processes on one machine. Verdicts come from the wires; the controllers are asked only "
    "what they report and want. This says nothing about real adapters, cables or units."
)
LIVE = (
    "Rehearsed on the running pair at the addresses below. Verdicts come from the bus exchanges "
    "that the listening side heard or made, on its own clock; redundancy and the arbiter's lamps "
    "are as that side reports them. Whether the devices were real is not known to this report."
)


class Report:
    def __init__(self, plant: Plant, folder: Path, planned: list[str], live: bool) -> None:
        self.results: list[Result] = []
        self.page = folder / "report.html"
        self._folder = folder
        self._planned = planned
        self._live = live
        self.about = {
            "plant": plant.schema.program.__name__,
            "config": str(plant.path),
            "fingerprint": plant.fingerprint,
            "cycle": f"{plant.cycle_ms} ms",
            "began": datetime.now().astimezone().isoformat(" ", "seconds"),
            "hotpair": version("hotpair"),
            "machine": f"{platform.platform(terse=True)}, Python {platform.python_version()}",
        }
        try:
            (folder / "recordings").mkdir(parents=True, exist_ok=True)
            self.write()  # an earlier run's pass must not outlive the start of this one
        except OSError as error:
            raise Refused(f"cannot write to {folder}: {error.strerror}") from None

    @property
    def not_run(self) -> list[str]:
        return [name for name in self._planned if all(r.name != name for r in self.results)]

    @property
    def passed(self) -> bool:
        return not self.not_run and all(result.passed for result in self.results)

    @property
    def headline(self) -> str:
        count = sum(result.passed for result in self.results)
        text = f"{'PASSED' if self.passed else 'FAILED'}: {count} of {len(self._planned)} passed"
        if self.not_run:
            text += f", {len(self.not_run)} not run"
        if unjudged := sum(bool(result.not_judged) for result in self.results):
            text += f"; in {unjudged}, a check had nothing to judge"
        return text

    def add(self, result: Result) -> None:
        self.results.append(result)
        self.results.sort(key=lambda each: self._planned.index(each.name))
        (self._folder / _recording_file(result)).write_bytes(msgspec.json.encode(result.recording))

    def write(self, reference: Recording | None = None) -> None:
        basis = LIVE if self._live else SIMULATED
        document = self.about | {
            "mode": "live" if self._live else "simulated",
            "basis": basis,
            "passed": self.passed,
            "not_run": self.not_run,
            "drills": [
                msgspec.structs.asdict(r) | {"recording": _recording_file(r)} for r in self.results
            ],
        }
        (self._folder / "report.json").write_bytes(
            msgspec.json.format(msgspec.json.encode(document))
        )
        self._junit().write(self._folder / "junit.xml", "utf-8", xml_declaration=True)
        about = self.about | ({"not run": ", ".join(self.not_run)} if self.not_run else {})
        self.page.write_text(render(self.headline, basis, about, self.results, reference), "utf-8")

    def _junit(self) -> "ElementTree.ElementTree[ElementTree.Element]":
        group, add = f"hotpair.drill.{self.about['plant']}", ElementTree.SubElement
        root = ElementTree.Element("testsuites")
        suite = add(root, "testsuite", name=group, tests=str(len(self._planned)))
        suite.set("failures", str(sum(not result.passed for result in self.results)))
        suite.set("errors", str(len(self.not_run)))
        for result in self.results:
            case = add(suite, "testcase", classname=group, name=printable(result.name))
            case.set("time", f"{result.recording.end:.3f}")
            if not result.passed:
                add(case, "failure", message=printable("; ".join(result.failures)))
            lines = [result.expects, *map(_line, result.checks)]
            add(case, "system-out").text = "\n".join(map(printable, lines))
        for name in self.not_run:
            case = add(suite, "testcase", classname=group, name=printable(name))
            add(case, "error", message="not run")
        return ElementTree.ElementTree(root)


def _line(check: Check) -> str:
    return f"{check.name}{' (not judged)' if check.nothing_to_judge else ''}: {check.text}"


def _recording_file(result: Result) -> str:
    return "recordings/" + re.sub(r"[^\w.-]", "_", result.name) + ".json"
