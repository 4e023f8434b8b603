import os
import shutil
import subprocess
import sys
from zipfile import ZipFile

from tests.support.stack import ROOT


def test_with_no_compiler_the_wheel_still_builds_and_has_every_file_of_the_package(tmp_path):
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    made = shutil.ignore_patterns("__pycache__", "*.so", ".*")
    package = shutil.copytree(ROOT / "service/hob", tmp_path / "service/hob", ignore=made)
    files = {str(path.relative_to(package.parent)) for path in package.rglob("*") if path.is_file()}

    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    built = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"CC": "false"}, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    (wheel,) = (tmp_path / "dist").iterdir()
    assert {name for name in ZipFile(wheel).namelist() if name.startswith("hob/")} == files
