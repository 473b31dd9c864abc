import json

from tests.support.sites import run

STATUS = {"clean": 0, "joinable": 1, "incomplete": 3}


def checked(*arguments, command="check"):
    result = run("backflow", command, "--json", "--time-zone=UTC", *arguments)
    assert result.stdout, result.output
    report = json.loads(result.stdout)
    assert result.exit_code == STATUS[report["verdict"]]
    return report


def kinds(report):
    return {finding["kind"] for finding in report["findings"]}
