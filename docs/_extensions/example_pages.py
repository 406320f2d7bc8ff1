"""Give each example a page, and lead to it from the links that name its file."""

import re
from pathlib import Path

from sphinx.application import Sphinx

PAGE = """\
{name}
{underline}

:download:`Download this example <../../examples/{name}>`.

.. literalinclude:: ../../examples/{name}
"""


def write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "examples"
    folder.mkdir(exist_ok=True)
    for old_page in folder.glob("*.rst"):
        old_page.unlink()
    for example in (Path(app.srcdir).parent / "examples").glob("*.py"):
        page = PAGE.format(name=example.name, underline="=" * len(example.name))
        (folder / f"{example.stem}.rst").write_text(page, encoding="utf-8")


def link_to_pages(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](examples/\1.rst)", source[0])


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", link_to_pages)
