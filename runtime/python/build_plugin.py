"""Make a project's .venv and its plugin's launcher. `pluginart build` runs this in the project's folder.

    python3 build_plugin.py PROGRAM MODULE

PROGRAM, such as bin/hello, then runs the function main of MODULE from the sources as they lie.
"""

# An older Python may run this file, to find the one that the project wants.
from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path.cwd()
RUNTIME = Path(__file__).resolve().parent / "src"
VENV = ROOT / ".venv"
OURS = VENV / "made-by-pluginart"
WINDOWS = os.name == "nt"
PYTHON = VENV / ("Scripts/python.exe" if WINDOWS else "bin/python")
OLDEST = (3, 11)

ABOUT = """
import importlib.util as u, json, sys, sysconfig
print(json.dumps([sys.executable, sys.version_info[:3], sysconfig.get_path("purelib"), bool(u.find_spec("ensurepip"))]))
"""
PROJECT = """
import json, tomllib
try:
    project = tomllib.loads(open("pyproject.toml", encoding="utf-8-sig").read()).get("project", {})
except ValueError as error:
    raise SystemExit(f"pyproject.toml: {error}")
print(json.dumps([str(project.get("version", "")), project.get("dependencies", [])]))
"""
# A shell reads this up to its second line, which to Python is only a string.
# A host knows both launchers by their start, and so finds the sources that a reload looks at.
LAUNCHER = """\
#!/bin/sh
"exec" "${{0%/*}}/{up}.venv/bin/python" "$0" "$@"
import pluginart  # First, so that what other modules print or log as they load reaches the host.

from {module} import main

__version__ = {version}

if __name__ == "__main__":
    main()
"""
WINDOWS_LAUNCHER = '@"%~dp0{up}.venv\\Scripts\\python.exe" -P "%~dpn0" %*\n'


class Interpreter(NamedTuple):
    path: str
    version: tuple[int, ...]
    packages: Path
    has_ensurepip: bool

    def suits(self, pin: tuple[int, ...]) -> bool:
        return self.version >= OLDEST and self.version[: len(pin)] == pin


def dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def output(*command: str) -> str:
    """Return what a command prints, or nothing if it is missing or fails."""
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return ""


def ask(*python: str) -> Interpreter | None:
    answer = output(*python, "-I", "-c", ABOUT)
    if not answer:
        return None
    path, version, packages, has_ensurepip = json.loads(answer.splitlines()[-1])
    return Interpreter(path, tuple(version), Path(packages), has_ensurepip)


def run(what: str, *command: str | Path, **env: str) -> None:
    if subprocess.call([str(part) for part in command], env={**os.environ, **env}):
        sys.exit(f"could not {what}")


def meaningful_lines(path: Path) -> list[str]:
    text = path.read_text("utf-8-sig", "replace") if path.exists() else ""
    return [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]


def pinned_version() -> tuple[int, ...]:
    """Return the version in .python-version. What names none, such as "system", pins nothing."""
    for line in meaningful_lines(ROOT / ".python-version")[:1]:
        if match := re.search(r"(?<![\d.])[23](\.\d+){1,2}", line):
            return tuple(map(int, match[0].split(".")))
    return ()


def find_interpreter(pin: tuple[int, ...]) -> Interpreter:
    names = [dotted(pin[:2])] if pin else [f"3.{minor}" for minor in range(20, OLDEST[1] - 1, -1)]
    for command in [sys.executable], *([f"python{name}"] for name in names), *(["py", f"-{name}"] for name in names):
        if (found := ask(*command)) and found.suits(pin):
            return found
    path = output("uv", "python", "find", "--system", dotted(pin) or f">={dotted(OLDEST)}")
    if path and (found := ask(path)) and found.suits(pin):
        return found
    wanted = f"{dotted(pin)}, which .python-version asks for" if pin else f"{dotted(OLDEST)} or later"
    sys.exit(f"found no Python {wanted}: install it and put it on PATH")


def environment() -> Interpreter:
    """Return the interpreter of .venv. That is made if it is missing, and made again only if this program made it."""
    pin = pinned_version()
    if pin and pin[:2] < OLDEST:
        sys.exit(f".python-version asks for Python {dotted(pin)}, and the runtime needs {dotted(OLDEST)} or later")
    current = ask(str(PYTHON))
    if current and current.suits(pin):
        return current
    occupied = any(VENV.iterdir()) if VENV.is_dir() else os.path.lexists(VENV)
    if occupied and not OURS.exists():
        wanted = dotted(pin) or f"{dotted(OLDEST)} or later"
        fault = f"has Python {dotted(current.version)}, not {wanted}" if current else "has no Python that runs"
        sys.exit(f".venv {fault}. pluginart did not make it and leaves it alone: remove it, or make it again")
    base = find_interpreter(pin)
    # Debian ships ensurepip apart from Python. Only dependencies need it.
    run("make .venv", base.path, "-m", "venv", "--clear", *([] if base.has_ensurepip else ["--without-pip"]), VENV)
    OURS.touch()
    return ask(str(PYTHON)) or sys.exit(f"the new {PYTHON} does not run")


def installer(python: Interpreter) -> list[str | Path]:
    if not (python.packages / "pip").exists():
        if shutil.which("uv"):
            return ["uv", "pip", "install", "--python", PYTHON]
        if not python.has_ensurepip:
            sys.exit("dependencies need pip or uv: install one (on Debian, python3-venv) and build again")
        run("add pip to .venv", PYTHON, "-m", "ensurepip")
    return [PYTHON, "-m", "pip", "install", "--disable-pip-version-check"]


def install_locked() -> bool:
    """Let the tool that keeps a lock file install from it, and report whether there is one."""
    for tool, *arguments in ("uv", "sync", "--inexact", "--no-install-project"), ("poetry", "install", "--no-root"):
        if (ROOT / f"{tool}.lock").exists():
            path = shutil.which(tool) or sys.exit(f"{tool}.lock needs {tool}: install it, or remove that file")
            run(
                f"install {tool}.lock",
                path,
                *arguments,
                VIRTUAL_ENV=str(VENV),
                UV_PROJECT_ENVIRONMENT=str(VENV),
                UV_PYTHON=str(PYTHON),
            )
            return True
    return False


def read_project() -> tuple[str, list[str]]:
    """Return the version and the dependencies, but for the runtime."""
    if not (ROOT / "pyproject.toml").exists():
        return "", []
    read = subprocess.run([str(PYTHON), "-I", "-c", PROJECT], stdout=subprocess.PIPE)
    version, listed = sys.exit(1) if read.returncode else json.loads(read.stdout)
    if not isinstance(listed, list) or not all(isinstance(item, str) and not item.startswith("-") for item in listed):
        sys.exit("pyproject.toml: project.dependencies must be a list of requirements")
    return version, [item for item in listed if not re.match(r"(?i)\s*pluginart[-_.]runtime(?![\w.-])", item)]


def install_listed(python: Interpreter, declared: list[str]) -> None:
    lines = meaningful_lines(ROOT / "requirements.txt")
    wanted, record = "\n".join(declared + lines), VENV / "requirements.installed"
    # Options and paths lead to other files, which may have changed.
    self_contained = not any(line.startswith(("-", ".", "/")) or "file:" in line for line in declared + lines)
    if not wanted or (self_contained and record.exists() and record.read_text("utf-8") == wanted):
        return
    sources = " and ".join(["pyproject.toml"] * bool(declared) + ["requirements.txt"] * bool(lines))
    run(
        f"install the dependencies in {sources}",
        *installer(python),
        *declared,
        *(["-r", "requirements.txt"] if lines else []),
    )
    record.write_text(wanted, "utf-8")


def write_program(program: Path, module: str, version: str) -> None:
    up = "../" * (len(program.parts) - 1)
    files = {program: LAUNCHER.format(up=up, module=module, version=json.dumps(version))}
    if WINDOWS:  # A host finds PROGRAM.cmd under the name PROGRAM.
        files[Path(f"{program}.cmd")] = WINDOWS_LAUNCHER.format(up=up.replace("/", "\\"))
    program.parent.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        old = path.read_bytes().replace(b"\r\n", b"\n") if path.exists() else b""
        if old and b".venv" not in old[:100]:
            sys.exit(f"{path} is not a launcher that pluginart wrote, and will not be overwritten")
        if old != text.encode():  # A host reloads a plugin whose program has changed.
            path.write_text(text, "utf-8")
        path.chmod(0o755)


def main() -> None:
    if len(sys.argv) != 3 or not all(part.isidentifier() for part in sys.argv[2].split(".")):
        sys.exit("usage: build_plugin.py PROGRAM MODULE, as in bin/hello plugin.main")
    program, module = Path(sys.argv[1]), sys.argv[2]
    if program.is_absolute() or ".." in program.parts:
        sys.exit(f"{program} must lie inside the project")
    python = environment()
    version, dependencies = read_project()
    if not install_locked():
        install_listed(python, dependencies)
    # The project and the runtime are used where they lie, so edits need no new build.
    roots = [path for path in (ROOT, ROOT / "src", RUNTIME) if path.is_dir()]
    packages = python.packages.resolve()
    (packages / "project.pth").write_text("".join(os.path.relpath(root, packages) + "\n" for root in roots))
    write_program(program, module, version)
    # In a sandbox the plugin cannot keep what it compiles. Mistakes in the sources are for the run to report.
    own = [root / name for root in roots for name in ("pluginart", "gen", module.partition(".")[0])]
    output(str(PYTHON), "-m", "compileall", "-q", *(str(path) for path in own if path.is_dir()))


if __name__ == "__main__":
    main()
