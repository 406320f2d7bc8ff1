"""Print the lowest declared versions as pins: python scripts/lowest_versions.py [EXTRA ...]"""

import sys
from pathlib import Path

import tomllib

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [project["optional-dependencies"][extra] for extra in sys.argv[1:]]
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        if ">=" not in requirement:
            sys.exit(f"{requirement} declares no lowest version")
        print(requirement.replace(">=", "==", 1))
