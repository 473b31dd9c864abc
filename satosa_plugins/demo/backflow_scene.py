"""The scene `backflow`: the check and the scrub, on simulated traffic."""

from datetime import UTC
from functools import cached_property
from pathlib import Path

from satosa_plugins.backflow.check import Options, Report, check
from satosa_plugins.backflow.reading import LogFile
from satosa_plugins.backflow.report import as_text
from satosa_plugins.backflow.scrub import Scrubber
from satosa_plugins.clock import DAY
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.demo.stage import Stage
from satosa_plugins.demo.traffic import Traffic, write_log
from satosa_plugins.demo.walker import Walker

_TRAFFIC = Traffic(users=2000, days=1, share=0.3)


class Leak:
    template = "backflow.html"

    def __init__(self, stage: Stage) -> None:
        self.folder, self._options = stage.folder, Options(time_zone=UTC)
        self.idp_log = write_log(stage.folder / "idp-audit.log", _TRAFFIC.audit_log())
        self.logs = {
            "default": write_log(stage.folder / "default.log", _TRAFFIC.default_log()),
            "shipped": write_log(stage.folder / "shipped.log", _TRAFFIC.minimal_log()),
            "scrubbed": stage.folder / "scrubbed.log",
        }
        dialect = self._options.sp_dialect
        scrubber = Scrubber(Secret.generate(), DAY)
        scrubber.copy(LogFile(self.logs["default"], dialect), self.logs["scrubbed"])

    @cached_property
    def reports(self) -> dict[str, Report]:
        return {
            name: check([log], [self.idp_log], self._options) for name, log in self.logs.items()
        }


def walk_backflow(scene: Leak, walker: Walker) -> None:
    def tried(name: str) -> dict[str, int]:
        report = scene.reports[name]
        walker.show({"The service": [_first_line(scene.logs[name])]})
        for line in as_text(report).replace(f"{scene.folder}/", "").splitlines():
            walker.say(f"   | {line}".rstrip())
        return report.join.by | {"all": report.join.singled_out} if report.join else {}

    walker.step("A day of simulated logins. The service uses the back channel and default logging.")
    walker.show({"IdP": [_first_line(scene.idp_log)]})
    found = tried("default")
    walker.expect(found["value"] == found["all"] > 0, "the transient IDs name everyone")

    walker.step("The same day with the shipped logging: a hashedID and a date.")
    found = tried("shipped")
    walker.expect(found["value"] == found["time"] == 0, "no value and no time names anyone")
    walker.expect(found["order"] > 0, "but the order of the lines still does")

    walker.step("`backflow scrub` removes the values, keeps only the day, and sorts the lines.")
    walker.expect(tried("scrubbed")["all"] == 0, "no one is singled out in this one day")


def _first_line(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0][:130] + " …"
