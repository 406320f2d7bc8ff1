"""`Runs` and `Scores`: lists of rows that also give curves, figures and tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol

from partinfo_bench.report import score as standings
from partinfo_bench.report import summary, tables
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import agents_of, styles_of
from partinfo_bench.runs.records import CurvePoint, Result, RunRow, ScoreRow, SummaryRow
from partinfo_bench.runs.store import LAST_COLUMNS, SUMMARY_COLUMNS, flat_row
from partinfo_bench.statistics import group_by, panels
from partinfo_bench.suite.trial import Trial
from partinfo_gym import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MEASURES = (*SUMMARY_COLUMNS, *LAST_COLUMNS)


class _Printer(Protocol):
    """IPython's, for plain text."""

    def text(self, text: str, /) -> None: ...


class _ShownAsTable:
    """A notebook shows a short table in place of every row."""

    def _short_table(self) -> Grid:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self._short_table().html()

    def _repr_pretty_(self, printer: _Printer, cycle: bool) -> None:
        printer.text(self._short_table().text())


class Runs(_ShownAsTable, list[RunRow]):
    """A list with a dict for each run. `compare`, `sweep` and `load_runs` return it.

    Its methods use the rows that it holds now, so `runs[:] = [...]` narrows a figure or a table.

    Args:
        rows: The rows, as `list` takes them. Only those functions give rows that have curves.

    Example:
        >>> runs = compare(["greedy", "never"], seeds=2, horizon=1000, workers=0)
        >>> [(row["agent"], row["best"]) for row in runs.summary()]
        [('greedy', 'greedy'), ('never', 'greedy')]
    """

    def __init__(self, rows: Iterable[RunRow] = ()) -> None:
        super().__init__(rows)
        self._by_name: dict[tuple[str, str, int, str], Result] = {}

    @classmethod
    def of(cls, results: list[Result]) -> Runs:
        runs = cls(flat_row(result) for result in results)
        runs._by_name = {_name(result): result for result in results}
        return runs

    @property
    def curves(self) -> list[CurvePoint]:
        """A dict for each run and checkpoint, with `agent`, `seed`, `round` and `regret`.

        It also has `scenario`, `utility`, and against a reacting seller `policy_regret`. The
        checkpoints are ten for each factor of ten in the rounds, and end at the last round.
        """
        return [point for result in self._results() for point in summary.curve_points(result)]

    def summary(self) -> list[SummaryRow]:
        """Compare the agents of each scenario, on the seeds that they share.

        Returns:
            A dict for each agent, the best first. It has the `mean` of the `measure` that ranks
            the agents, usually regret, and its paired `difference` from the `best` agent's. Each
            has the `half_width` of its 95% interval over the seeds.
        """
        panels_by_name = tables.named_panels(self._results())
        return [row for name, panel in panels_by_name for row in summary.rows(name, panel)]

    def plot(self, ax: Axes | None = None, *, scenario: str | None = None) -> Axes:
        """Draw each agent's mean regret against the round, with 95% bands.

        Args:
            ax: The axes to draw on. By default they are those of a new pyplot figure.
            scenario: Which scenario to draw, if there are several.

        Returns:
            The axes.
        """
        from partinfo_bench.report import plots

        results = self._some_results()
        by_scenario = group_by(results, "scenario")
        if scenario is None and len(by_scenario) == 1:
            (scenario,) = by_scenario
        own = by_scenario[checks.choice("scenario", scenario, by_scenario)]
        panel = panels(own)[0]
        summary.warn_of_runs_left_out(own, panel)
        axes = plots.new_axes() if ax is None else ax
        plots.draw_ranking_curves(axes, panel, styles_of(agents_of(results)))
        return axes

    def to_latex(self, *, label: str | None = None, caption: str | None = None) -> str:
        """Make a LaTeX table of the agents' mean regrets. It needs the booktabs package.

        Args:
            label: The table's label, such as "tab:regret".
            caption: Its caption, as plain text. By default it says what the numbers are.

        Returns:
            The `table` environment. With several scenarios, it has a column or a row for each.
        """
        return summary.table(self._some_results()).latex(label, caption)

    def _short_table(self) -> Grid:
        if not self:
            return Grid("No runs", ["agent"], [])
        return summary.shortened(summary.table(self._results()))

    def _results(self) -> list[Result]:
        names = dict.fromkeys(_name(row) for row in self)
        for name in names:
            if name not in self._by_name:
                scenario, agent, seed, _ = name
                raise ValueError(
                    f"the row of {agent!r} on {scenario!r}, seed {seed}, was added or renamed, so "
                    "it has no curve; play all agents in one call, and give them labels there"
                )
        for row in self:
            _require_unedited(row, flat_row(self._by_name[_name(row)]))
        return [self._by_name[name] for name in names]

    def _some_results(self) -> list[Result]:
        if not self:
            raise ValueError("there are no runs to show")
        return self._results()


class Scores(_ShownAsTable, list[ScoreRow]):
    """A list with a dict for each agent on each track and scenario. `score` returns it.

    Args:
        rows: The rows, as `list` takes them.

    Attributes:
        runs: The `Runs` that were played. The shipped reference runs are not among them.

    Example:
        >>> scores = score("greedy", suite="v2", scenario="basics", seeds=[1000], workers=0)
        >>> [row["agent"] for row in scores.summary()]
        ['greedy', 'random']
    """

    def __init__(self, rows: Iterable[ScoreRow] = ()) -> None:
        super().__init__(rows)
        self.runs = Runs()
        self._label = "Your agent"
        self._place = "the suite"

    @classmethod
    def of(cls, trial: Trial) -> Scores:
        scores = cls(trial.rows)
        scores.runs = Runs.of([*trial.results, *(trial.beside or [])])
        scores._label = trial.label
        scores._place = trial.title
        return scores

    @property
    def curves(self) -> list[CurvePoint]:
        """Those of `runs`."""
        return self.runs.curves

    def summary(self) -> list[ScoreRow]:
        """Give the standings on whole tracks, or on the one scenario that was played.

        Returns:
            Those rows. Each has the agent's `score`, its `utility_share` of the oracle's utility,
            and `your_lead` over it, paired by seed.
        """
        return standings.headline_rows(self._rows())

    def plot(self, ax: Axes | None = None, *, track: str | None = None) -> Axes:
        """Draw every agent's score on one track, with its 95% interval.

        Args:
            ax: The axes to draw on. By default they are those of a new pyplot figure.
            track: Which track to draw. By default it is the first that was played.

        Returns:
            The axes.
        """
        from partinfo_bench.report import plots, score_plot

        by_track = group_by(self.summary(), "track")
        if track is None:
            track = next(iter(by_track), None)
        rows = by_track[checks.choice("track", track, by_track)]
        axes = plots.new_axes() if ax is None else ax
        score_plot.draw_scores(axes, rows)
        return axes

    def to_latex(self, *, label: str | None = None, caption: str | None = None) -> str:
        """Make a LaTeX table of every agent's score on each track. It needs the booktabs package.

        Args:
            label: The table's label, such as "tab:scores".
            caption: Its caption, as plain text. By default it says what the numbers are.

        Returns:
            The `table` environment, with your agent in bold.
        """
        title = f"Score ± 95% on {self._place}"
        if any(standings.share_text(row) for row in self):
            title += ", with the share of the oracle's utility in brackets"
        if any(row["knows_distribution"] for row in self):
            title += "; † knows the distribution"
        if any(row["yours"] for row in self):  # or a paper's reader takes bold for the winner
            title += "; bold marks the agent under test"
        return standings.by_agent(self._rows(), title).latex(label, caption)

    def _short_table(self) -> Grid:
        return standings.headline(list(self), f"{self._label} on {self._place}")

    def _rows(self) -> list[ScoreRow]:
        """Joined results repeat the shipped agents' rows. A name must stand for one score."""
        scores: dict[tuple[str, str, str], float] = {}
        for row in self:
            first = scores.setdefault((row["track"], row["scenario"], row["agent"]), row["score"])
            if first != row["score"]:
                raise ValueError(
                    f"two rows give {row['agent']!r} different scores on "
                    f"{standings.title_of(row)}; join only results of one suite and the same "
                    "seeds, and give each agent its own name, as in score(agent, name=...)"
                )
        return list(self)


def _require_unedited(row: RunRow, played: RunRow) -> None:
    """Figures and tables come from the stored run, and would not show the edit."""
    edited = [column for column in _MEASURES if row.get(column) != played.get(column)]
    if edited:
        raise ValueError(
            f"the {edited[0]} of {row['agent']!r} on {row['scenario']!r}, seed {row['seed']}, was "
            "edited, so it no longer fits the run's curve; edit a copy, such as a data frame"
        )


def _name(run: Result | RunRow) -> tuple[str, str, int, str]:
    return run["scenario"], run["agent"], run["seed"], run["key"]
