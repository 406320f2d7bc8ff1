"""Write the rules on the env pages from the envs' docstrings: python scripts/env_pages.py

The pages are committed, so that they read in the repository as they do on the site.
"""

import inspect
import re
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym

from partinfo_gym.multiagent import parallel_env
from partinfo_gym.registration import BUDGET_ID, ENV_ID, REPORTS_ID, SEALED_IDS

DOCS = Path(__file__).parents[1] / "docs"
START = "<!-- scripts/env_pages.py writes this part from the env's docstring. -->\n"
END = "<!-- end -->\n"
RULES = ("Action space", "Observation space", "Rewards", "Starting state", "Episode end")

# One class plays several games, so a paragraph's first words say which game it is about.
AUCTION = "In an auction, "
REPORTS = "Under private reports, "
BUDGET = "Under a budget, "
OPENINGS = (AUCTION, REPORTS, BUDGET)


class Page(NamedTuple):
    #: None stands for the PettingZoo env, which has no id.
    ids: tuple[str, ...] | None
    arguments: str
    opening: str | None = None


PAGES = {
    "environment.md": Page(
        ids=(ENV_ID,),
        arguments="dim bits market_seed items mask valuation max_value epsilon market "
        "resample_market family prices horizon obs_mode constraint source order render_mode",
    ),
    "budget.md": Page(ids=(BUDGET_ID,), arguments="budget horizon"),
    "sealed-bids.md": Page(
        ids=tuple(SEALED_IDS.values()),
        arguments="auction rivals reserve feedback bid_levels max_bid budget",
        opening=AUCTION,
    ),
    "reports.md": Page(ids=(REPORTS_ID,), arguments="reports", opening=REPORTS),
    "many-buyers.md": Page(ids=None, arguments="n_buyers auction render_mode **arguments"),
}


def sections_of(docstring: str) -> dict[str, str]:
    """The text under each heading. What follows the summary line is the "Description"."""
    _, body = docstring.split("\n\n", maxsplit=1)
    parts = ["Description", *re.split(r"^(\w[\w ]+):\n", body, flags=re.MULTILINE)]
    return dict(zip(parts[::2], parts[1::2], strict=True))


def as_markdown(text: str) -> str:
    """On one line, with quoted strings as code, so that the site does not curl their quotes."""
    line = " ".join(text.split())
    return re.sub(r'`[^`]*`|"[^"]*"', lambda found: f"`{found[0].strip('`')}`", line)


def without_opening(text: str, opening: str | None) -> str:
    """A page about one game need not name that game again and again."""
    if opening is None or not text.startswith(opening):
        return text
    rest = text.removeprefix(opening)
    return rest[0].upper() + rest[1:]


def paragraphs_about(section: str, opening: str | None) -> list[str]:
    paragraphs = [as_markdown(one) for one in section.strip().split("\n\n")]
    if opening is None:
        return [one for one in paragraphs if not one.startswith(OPENINGS)]
    return [without_opening(one, opening) for one in paragraphs if one.startswith(opening)]


def table(header: tuple[str, str], rows: dict[str, str]) -> str:
    lines = [f"| {header[0]} | {header[1]} |", "|---|---|"]
    lines += [f"| {name} | {text} |" for name, text in rows.items()]
    return "\n".join(lines)


def box(calls: list[str], actions: gym.Space[object], observations: gym.Space[object]) -> str:
    rows = {"action space": f"`{actions}`", "observation space": f"`{observations}`"}
    return table(("make", " or ".join(f"`{call}`" for call in calls)), rows)


def argument_table(section: str, page: Page) -> str:
    entries = re.findall(r"^    (\S+): (.*(?:\n     .*)*)", section, re.MULTILINE)
    described = {name: without_opening(as_markdown(text), page.opening) for name, text in entries}
    rows = {f"`{name}`": described[name] for name in page.arguments.split()}
    return table(("argument", "meaning"), rows)


def box_and_docstring(page: Page) -> tuple[str, str | None]:
    if page.ids is None:
        many = parallel_env()
        spaces = many.action_space("buyer_0"), many.observation_space("buyer_0")
        calls = ["partinfo_gym.multiagent.parallel_env()"]
        return box(calls, *spaces), inspect.getdoc(parallel_env)
    env = gym.make(page.ids[0]).unwrapped
    calls = [f'gym.make("{env_id}")' for env_id in page.ids]
    return box(calls, env.action_space, env.observation_space), inspect.getdoc(env)


def rules_of(page: Page) -> str:
    """The page's Markdown, from the box to the arguments."""
    facts, docstring = box_and_docstring(page)
    assert docstring is not None
    sections = sections_of(docstring)
    blocks = [facts, *paragraphs_about(sections["Description"], page.opening)]
    for title in RULES:
        if paragraphs := paragraphs_about(sections[title], page.opening):
            blocks += [f"## {title}", *paragraphs]
    blocks.append("## Arguments")
    blocks.append(argument_table(sections["Args"], page))
    return "\n\n".join(blocks)


def updated(name: str) -> str:
    """The whole page, with the rules as the docstring now gives them."""
    before, rest = (DOCS / name).read_text(encoding="utf-8").split(START)
    _, after = rest.split(END)
    return f"{before}{START}\n{rules_of(PAGES[name])}\n\n{END}{after}"


if __name__ == "__main__":
    for page_name in PAGES:
        (DOCS / page_name).write_text(updated(page_name), encoding="utf-8")
