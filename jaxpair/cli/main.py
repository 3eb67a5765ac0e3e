"""The `jaxpair` command. Its modules import the library only once a command runs."""

import typer

from jaxpair import __version__
from jaxpair.cli import fit, predict, reproduce, simulate
from jaxpair.cli.output import reporting

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (fit.fit, predict.predict, simulate.simulate, reproduce.reproduce):
    app.command()(reporting(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxpair {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Rank subjects from paired comparisons, and say how sure the ranking is.

    \b
    jaxpair fit results.csv          rank a file; its columns are found from the header
    jaxpair fit --example nfl2018    rank a bundled season
    jaxpair fit --help               every option
    """


def main() -> None:
    app(prog_name="jaxpair")
