"""The `jaxpair` command. Its modules import the library only once a command runs."""

import gc
import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import typer

from jaxpair import __version__
from jaxpair._runtime.cache import use_cache
from jaxpair.cli import fit, options, predict, simulate, studies
from jaxpair.cli.output import reporting

_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def _with_cache_flag(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(no_cache: bool, **arguments: Any) -> None:
        if no_cache:
            use_cache(False)
        command(**arguments)

    flag = inspect.Parameter(
        "no_cache", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=options.NoCache
    )
    own = inspect.signature(command, eval_str=True)
    vars(run)["__signature__"] = own.replace(parameters=[*own.parameters.values(), flag])
    return run


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "fit": fit.fit,
    "predict": predict.predict,
    "next": predict.next_pairs,
    "plan": studies.plan,
    "simulate": simulate.simulate,
    "reproduce": studies.reproduce,
}
for name, command in _COMMANDS.items():
    app.command(name)(reporting(_with_cache_flag(command)))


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
    """The process's entry. Unlike `app`, it changes settings of the whole process."""
    use_cache()
    # Importing JAX and pandas makes many objects and no garbage, so searching for it is wasted.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="jaxpair")
    finally:
        gc.freeze()  # Spares the interpreter several more such searches on its way out.
