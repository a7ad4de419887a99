"""The examples in the README and the manual run as they stand."""

import re
import shlex
import shutil

import pytest
from models import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples():
    for page in PAGES:
        for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            if language == "python":
                yield pytest.param(["-c", code], id=page.stem)
            else:
                commands = [line for line in code.splitlines() if line.startswith("fraccomp ")]
                yield from (pytest.param(["-m", *shlex.split(command)], id=page.stem) for command in commands)


@pytest.mark.parametrize("arguments", list(examples()))
def test_example(python, tmp_path, arguments):
    for folder in ("specs", "generated"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    result = python(*arguments)
    assert result.returncode == 0, result.stderr
    assert "arning" not in result.stderr


def test_ci_runs_the_readmes_test_command():
    (command,) = [line for line in PAGES[0].read_text(encoding="utf-8").splitlines() if line.endswith("pytest")]
    assert command in (ROOT / ".ci/run").read_text().splitlines()
