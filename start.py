"""Install distcore into a private environment beside this file, and run it. Needs only Python.

python start.py              open the dashboard
python start.py test         run the tests; further words go to pytest
python start.py COMMAND ...  any distcore command
"""

import hashlib
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
ENVIRONMENT = HERE / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
KERNEL_LIBRARIES = ("numba", "numpy", "filelock", "platformdirs")  # all that compiling needs


def install(extras: str) -> None:
    """Unless the same requirements are installed already. The kernels compile while most libraries install."""
    needs = b"".join((HERE / name).read_bytes() for name in ("requirements.txt", "pyproject.toml"))
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(needs + f'{HERE}{extras}'.encode()).hexdigest()[:16]}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Installing into {ENVIRONMENT}, and compiling. This takes a minute or two, once.", file=sys.stderr)
    if not PYTHON.exists() or not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, clear=True, with_pip=True)
    requirements = (HERE / "requirements.txt").read_text(encoding="utf-8").splitlines()
    pip_install(*(line for line in requirements if re.split(r"[^\w-]", line)[0] in KERNEL_LIBRARIES))
    # If this fails, distcore compiles at its first study and shows the error then.
    with subprocess.Popen([PYTHON, "-m", "distcore.kernels"], cwd=HERE, stderr=subprocess.DEVNULL):
        pip_install("--editable", f".{extras}")
    stamp.touch()


def pip_install(*arguments: str) -> None:
    # Intel Macs have no wheel of the newest Numba, and an older wheel is better than building one.
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--prefer-binary"]
    if not sys.dont_write_bytecode:
        command.append("--no-compile")  # Python writes the bytecode of the few modules that are ever imported
    if subprocess.call([*command, *arguments], cwd=HERE, stdout=2):
        sys.exit("The installation failed. Check the message above and the network connection, then run this again.")


def main(words: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("distcore needs Python 3.11 or newer.")
    if words[:1] == ["test"]:
        install("[test]")
        return subprocess.call(
            [PYTHON, "-m", "pytest", "-n", "3", "--dist", "loadgroup", "--no-loadscope-reorder", *words[1:]], cwd=HERE
        )
    install("")
    process = subprocess.Popen([PYTHON, "-m", "distcore", *words])
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:  # it has reached distcore too, which ends in its own way
            continue


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
