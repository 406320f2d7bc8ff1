"""The commands of `partinfo-gym`, put together.

Each imports what draws only when it runs, so that `--help` and errors are quick.
"""

import typer

from partinfo_bench.commands.new import new
from partinfo_bench.commands.options import Version, repeatable, with_table_options
from partinfo_bench.commands.privacy import privacy
from partinfo_bench.commands.report import report
from partinfo_bench.commands.revenue import revenue
from partinfo_bench.commands.run import run
from partinfo_bench.commands.score import score
from partinfo_bench.commands.sweep import sweep

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def _main(version: Version = False) -> None:
    """Benchmarks for learning to buy under masked information."""


app.command()(repeatable(with_table_options(run)))
app.command()(new)
app.command()(repeatable(score))
app.command()(repeatable(with_table_options(privacy)))
app.command()(repeatable(with_table_options(revenue)))
app.command()(sweep)
app.command()(report)
