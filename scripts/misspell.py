"""How many misspelt attributes strict mypy catches in the core.

Usage: python scripts/misspell.py [SEED]

In a copy of the source, it misspells one attribute, chosen at random, in each function.
"""

import ast
import random
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("game", "envs", "regret", "wrappers")
SUFFIX = "_misspelt"


def attributes_read(function: ast.FunctionDef) -> list[ast.Attribute]:
    nodes = [node for statement in function.body for node in ast.walk(statement)]
    return [one for one in nodes if isinstance(one, ast.Attribute) and type(one.ctx) is ast.Load]


def misspell(file: Path, rng: random.Random, first_number: int) -> dict[str, str]:
    """Rewrite the file. It gives each misspelling, which is unique, with its place."""
    source = file.read_bytes()
    chosen = {}
    for function in ast.walk(ast.parse(source)):
        if isinstance(function, ast.FunctionDef) and attributes_read(function):
            node = rng.choice(attributes_read(function))
            chosen[node.end_lineno, node.end_col_offset] = node

    lines = source.splitlines(keepends=True)
    planted = {}
    for number, (row, column) in enumerate(sorted(chosen, reverse=True), first_number):
        suffix = f"{SUFFIX}{number}_"
        line = lines[row - 1]
        lines[row - 1] = line[:column] + suffix.encode() + line[column:]
        planted[suffix] = f"{file.parent.name}/{file.name}:{row} {ast.unparse(chosen[row, column])}"
    file.write_bytes(b"".join(lines))
    return planted


def main() -> None:
    rng = random.Random(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
    with tempfile.TemporaryDirectory() as folder:
        package = shutil.copytree(ROOT / "partinfo_gym", Path(folder, "partinfo_gym"))
        planted: dict[str, str] = {}
        for name in FOLDERS:
            for file in sorted((package / name).glob("*.py")):
                planted |= misspell(file, rng, first_number=len(planted))
        command = [sys.executable, "-m", "mypy", "--strict", "--ignore-missing-imports"]
        command += [f"--cache-dir={ROOT / '.mypy_cache'}", "partinfo_gym"]
        errors = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    caught = set(re.findall(rf"{SUFFIX}\d+_", errors))
    for suffix in planted.keys() - caught:
        print("missed", planted[suffix])
    print(f"mypy caught {len(caught)} of {len(planted)}: {len(caught) / len(planted):.1%}")


if __name__ == "__main__":
    main()
