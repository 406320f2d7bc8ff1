"""`Runs` and `Scores`: lists of rows that also give curves, figures and tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from partinfo_bench.report import score as standings
from partinfo_bench.report import summary, tables
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import agents_of, styles_of
from partinfo_bench.runs.records import CurvePoint, Result, RunRow, ScoreRow, SummaryRow
from partinfo_bench.runs.store import LAST_COLUMNS, SUMMARY_COLUMNS, flat_row
from partinfo_bench.runs.trainings import trainings_of
from partinfo_bench.statistics import group_by, panels
from partinfo_bench.suite.scores import OVERALL, select
from partinfo_bench.suite.trial import Trial
from partinfo_gym import checks
from partinfo_gym.arrays import Floats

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
            has the `half_width` of its 95% interval over the seeds, and over any training seeds.
        """
        panels_by_name = tables.named_panels(self._results())
        return [row for name, panel in panels_by_name for row in summary.rows(name, panel)]

    def by_training_seed(self) -> Runs:
        """Give each policy of `frozen([...])` its own rows, in place of their means.

        Returns:
            `Runs`, in which the policies of "ours" are the agents "ours [0]", "ours [1]" and so
            on. Other agents' rows are as they were.
        """
        return Runs.of([one for result in self._results() for one in trainings_of(result)])

    def plot(
        self, ax: Axes | None = None, *, scenario: str | None = None, per_round: bool = False
    ) -> Axes:
        """Draw each agent's mean regret against the round, with 95% bands.

        Args:
            ax: The axes to draw on. By default they are those of a new pyplot figure.
            scenario: Which scenario to draw, if there are several.
            per_round: Whether to draw each round's own regret, in place of the total so far. A
                point is then the mean of the rounds since the checkpoint before it.

        Returns:
            The axes.
        """
        from partinfo_bench.report import plots

        per_round = checks.flag("per_round", per_round)
        results = self._some_results()
        by_scenario = group_by(results, "scenario")
        if scenario is None and len(by_scenario) == 1:
            (scenario,) = by_scenario
        own = by_scenario[checks.choice("scenario", scenario, by_scenario)]
        panel = panels(own)[0]
        summary.warn_of_runs_left_out(own, panel)
        axes = plots.new_axes() if ax is None else ax
        plots.draw_ranking_curves(axes, panel, styles_of(agents_of(results)), per_round)
        return axes

    def to_latex(self, *, label: str | None = None, caption: str | None = None) -> str:
        """Make a LaTeX table of the agents' mean regrets. It needs the booktabs package.

        Args:
            label: The table's label, such as "tab:regret".
            caption: Its caption, as plain text. By default it says what the numbers are.

        Returns:
            The `table` environment. With several scenarios, it has a column or a row for each.
            † marks the agents that know the distribution.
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

    #: None for rows that `score` did not return.
    _trial: Trial | None = None

    def __init__(self, rows: Iterable[ScoreRow] = ()) -> None:
        super().__init__(rows)
        self.runs = Runs()
        self._label = "Your agent"
        self._place = "the suite"

    @classmethod
    def of(cls, trial: Trial) -> Scores:
        scores = cls(trial.rows)
        scores.runs = Runs.of([*trial.results, *(trial.beside or [])])
        scores._trial = trial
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

    def plot_curves(
        self,
        ax: Axes | None = None,
        *,
        scenario: str | None = None,
        agents: Iterable[str] | None = None,
        per_round: bool = False,
    ) -> Axes:
        """Draw mean regret against the round, with 95% bands, beside the reference agents.

        Args:
            ax: The axes to draw on. By default they are those of a new pyplot figure.
            scenario: Which scenario to draw. By default it is the first that was played.
            agents: The other agents to draw. By default they are the best learner, `auto` and
                the paper's two algorithms. Suite v1 ships only its best learners' curves.
            per_round: Whether to draw each round's own regret, in place of the total so far. A
                point is then the mean of the rounds since the checkpoint before it.

        Returns:
            The axes.
        """
        from partinfo_bench.report import plots, score_plot

        per_round = checks.flag("per_round", per_round)
        trial = self._trial
        if trial is None:
            raise ValueError("these rows have no curves; use the Scores that `score` returned")
        played = group_by(_scenario_rows(select(self._rows(), agent=trial.label)), "scenario")
        if scenario is None:
            scenario = next(iter(played), None)
        scenario = checks.choice("scenario", scenario, played)
        chosen = _chosen_agents(select(self._rows(), scenario=scenario), agents)
        if agents is None:
            chosen = [agent for agent in chosen if agent in trial.curves_on(scenario)]
        axes = plots.new_axes() if ax is None else ax
        score_plot.draw_curves(axes, trial, scenario, chosen, per_round)
        return axes

    def to_latex(
        self,
        *,
        label: str | None = None,
        caption: str | None = None,
        measure: str = "score",
        agents: Iterable[str] | None = None,
    ) -> str:
        """Make a LaTeX table of scores or of regrets. It needs the booktabs package.

        Args:
            label: The table's label, such as "tab:scores".
            caption: Its caption, as plain text. By default it says what the numbers are.
            measure: "score" gives a row for each agent and a column for each track, with your
                agent in bold. "regret" gives a row for each scenario and a column for each agent,
                with the least regret in bold.
            agents: The other agents to show. By default a table of scores has all, and one of
                regrets has each scenario's best learner, `auto` and the paper's two algorithms.

        Returns:
            The `table` environment.
        """
        rows = self._rows()
        if checks.choice("measure", measure, ("score", "regret")) == "regret":
            return self._regret_table(rows, agents).latex(label, caption)
        if agents is not None:
            chosen = _chosen_agents(rows, agents)
            rows = [row for row in rows if row["agent"] in chosen]
        title = f"Score ± 95% on {self._place}"
        if any(standings.share_text(row) for row in rows):
            title += ", with the share of the oracle's utility in brackets"
        title += standings.notes(rows)
        if any(row["yours"] for row in rows):  # or a paper's reader takes bold for the winner
            title += "; bold marks the agent under test"
        return standings.by_agent(rows, title).latex(label, caption)

    def to_array(self, agent: str | None = None) -> Floats:
        """Give an agent's scores as rliable takes them, as in `{"ours": scores.to_array()}`.

        Args:
            agent: Its name. By default it is yours.

        Returns:
            An array with a column for each scenario, in the rows' order, and a row for each
            independent run. For `frozen([...])` a run is a training seed, with its mean over the
            seeds. For any other agent it is a seed. A scenario that it does not play scores 0.
        """
        rows = _scenario_rows(self._rows())
        by_agent = group_by(rows, "agent")
        own = by_agent[checks.choice("agent", self._label if agent is None else agent, by_agent)]
        scores = {row["scenario"]: row["score_by_run"] for row in own}
        unplayed = np.zeros(len(own[0]["score_by_run"]))
        return np.column_stack([scores.get(name, unplayed) for name in group_by(rows, "scenario")])

    def _regret_table(self, rows: list[ScoreRow], agents: Iterable[str] | None) -> Grid:
        rows = _scenario_rows(rows)
        chosen = _chosen_agents(rows, agents)
        rows = [row for row in rows if row["agent"] in chosen]
        title = f"Mean regret ± 95% on {self._place}"
        if any(row.get("regret_by_market") for row in rows):
            title += ", per market"
        if any(run["policy_regret"] is not None for run in self.runs):
            title += "; against a reacting seller, policy regret"
        title += standings.notes(rows) + "; bold marks the least among the learners"
        return standings.regrets(rows, chosen, title)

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


def _scenario_rows(rows: list[ScoreRow]) -> list[ScoreRow]:
    return [row for row in rows if row["scenario"] != OVERALL]


def _chosen_agents(rows: list[ScoreRow], agents: Iterable[str] | None) -> list[str]:
    """Yours come first, unless they are named."""
    if agents is None:
        return standings.usual_agents(rows)
    if isinstance(agents, str) or not isinstance(agents, Iterable):
        raise ValueError(f"agents must be a list of names, got {agents!r}")
    known = group_by(rows, "agent")
    named = [checks.choice("each of agents", agent, known) for agent in agents]
    yours = [row["agent"] for row in select(rows, yours=True) if row["agent"] not in named]
    return list(dict.fromkeys([*yours, *named]))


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
