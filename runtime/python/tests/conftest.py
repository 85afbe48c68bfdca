import os
import shutil
import subprocess
from pathlib import Path

import pytest

from rig import ROOT


@pytest.fixture(scope="session")
def programs(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Build pluginart, which is the Go host, and the Go plugin."""
    if shutil.which("go") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("go is missing")
    folder = tmp_path_factory.mktemp("bin")
    packages = ["./cmd/pluginart", "./conformance/peers/python/goplugin"]
    subprocess.run(["go", "build", "-buildvcs=false", "-o", folder, *packages], cwd=ROOT, check=True)
    return folder


@pytest.fixture(scope="session")
def cli(programs: Path) -> Path:
    return programs / "pluginart"
