"""Read the keys `plot.*` from a file, the command line or a stored run, and check them before anything is drawn.

matplotlib is imported only when a key needs it, because the import is slow.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped]
from hydra.errors import HydraException

from optrun.problems.core import InputError
from optrun.problems.support.checking import checked_arguments, did_you_mean
from optrun.runner.config.overrides import to_hydra_override
from optrun.runner.config.schema import Plot
from optrun.runner.config.sweep_loader import parse_overrides

_MAX_MEGAPIXELS = 100
_DEFAULT_WIDTH, _DEFAULT_HEIGHT = 12, 4.6  # the size in inches of a figure without a preset
_KEYS_SET_BY_PRESET = ("width", "height", "font_size")


def read_plot_file(path: str | Path) -> dict[str, Any]:
    """Return the plot settings in a YAML file. They may be at the top level of the file, or under the key `plot`."""
    try:
        content = yaml.safe_load(Path(path).expanduser().read_bytes()) or {}
    except OSError as error:
        raise InputError(f"Cannot read plot.file={path}: {error.strerror or error}.") from error
    except yaml.YAMLError as error:
        raise InputError(f"Cannot read plot.file={path}, because it is not valid YAML: {error}") from error
    if isinstance(content, dict):
        content = content.get("plot", content)
    if not isinstance(content, dict):
        raise InputError(f"plot.file={path} must hold keys and values, such as `preset: paper`.")
    return content


def parse_plot_overrides(overrides: Sequence[str]) -> dict[str, Any]:
    """Return the values of the overrides of `optrun report` by key, without the prefix "plot.".

    An override of one entry, such as `plot.labels.fista=Fast`, gives {"labels": {"fista": "Fast"}}.
    """
    settings: dict[str, Any] = {}
    for override in overrides:
        try:
            (parsed,) = parse_overrides([to_hydra_override(override)])
        except HydraException as error:
            raise InputError(f"Cannot read {override}: {str(error).splitlines()[0]}") from error
        if parsed.is_sweep_override():
            raise InputError(
                f"{override} has several values, but a report cannot sweep over plot settings. "
                "For a list, use brackets, as in plot.x=[iteration,time]."
            )
        key, _, entry = parsed.key_or_group.removeprefix("plot.").partition(".")
        if entry:
            settings[key] = {**settings.get(key, {}), entry: parsed.value()}
        else:
            settings[key] = parsed.value()
    return settings


def merged_plot_settings(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Plot:
    """Return the checked settings for drawing a stored run again.

    Args:
        stored: The plot settings in the run's config.
        given: New settings. They take precedence over the file that their key `file` names, and that file takes
            precedence over `stored`.
    """
    from_file = read_plot_file(given["file"]) if given.get("file") else {}
    changes = {**from_file, **given, "file": None}
    if "preset" in changes:  # stored sizes would otherwise take precedence over the new preset
        changes = dict.fromkeys(_KEYS_SET_BY_PRESET) | changes
    plot = dataclasses.replace(_usable_stored_settings(stored), **checked_arguments(Plot, changes, "plot."))
    check_plot_settings(plot)
    return plot


def _usable_stored_settings(stored: Mapping[str, Any]) -> Plot:
    """Return a stored run's settings, or the defaults if they fail the checks, as when a font is not installed here.

    Drawing is always enabled, and a style is kept only if it is one of matplotlib's named styles.
    """
    plot = dataclasses.replace(Plot(**checked_arguments(Plot, stored, "plot.")), enabled=True)
    # A run folder may come from anyone, and matplotlib would open any path or URL that is given as a style.
    if not (plot.style and plot.style in _matplotlib_styles()):
        plot = dataclasses.replace(plot, style=None)
    try:
        check_plot_settings(plot)
    except InputError:
        return Plot()
    return plot


def check_plot_settings(plot: Plot) -> None:
    """Raise an InputError for any setting that has the right type but would make drawing fail after the run."""
    _check_image_size(plot)
    if plot.style:
        _check_style(plot.style)
    if plot.font_family:
        _check_font(plot.font_family)
    if plot.colors:
        _check_colours(plot.colors)
    if isinstance(plot.grid, list) and len(plot.grid) != 2:
        raise InputError("plot.grid must be true, false, or the numbers of rows and columns, such as [1,3].")
    _check_limits("plot.xlim", plot.xlim)
    _check_limits("plot.ylim", plot.ylim)
    if plot.y == [] or plot.x == []:
        raise InputError("plot.x and plot.y cannot be empty lists. Name at least one column, as in plot.x=[time].")


def _check_image_size(plot: Plot) -> None:
    width, height = plot.width or _DEFAULT_WIDTH, plot.height or _DEFAULT_HEIGHT
    if width * height * plot.dpi**2 > _MAX_MEGAPIXELS * 1e6:
        raise InputError(
            f"At plot.dpi={plot.dpi}, the figure would have more than {_MAX_MEGAPIXELS} megapixels. Reduce plot.dpi, "
            "or plot.width and plot.height, which are in inches."
        )


def _matplotlib_styles() -> list[str]:
    import matplotlib.style

    return ["default", *matplotlib.style.available]


def _check_style(style: str) -> None:
    if not Path(style).is_file() and style not in _matplotlib_styles():
        suggestion = did_you_mean(style, _matplotlib_styles(), "styles")
        raise InputError(f"plot.style={style} is neither a file nor a matplotlib style. {suggestion}")


def _check_font(family: str) -> None:
    from matplotlib import font_manager

    families = {"serif", "sans-serif", "monospace", *font_manager.get_font_names()}
    if family not in families:
        suggestion = did_you_mean(family, sorted(families), "fonts")
        raise InputError(f"plot.font_family={family} is not a font that matplotlib can find. {suggestion}")


def _check_colours(colours: dict[str, str] | list[str]) -> None:
    from matplotlib.colors import is_color_like

    for colour in colours.values() if isinstance(colours, dict) else colours:
        if not is_color_like(colour):
            raise InputError(
                f"plot.colors contains {colour!r}, which is not a colour. Use a name such as red, or a hexadecimal "
                "code in quotes, such as '#0072B2'."
            )


def _check_limits(key: str, limits: list[float | None] | None) -> None:
    if limits is None:
        return
    if len(limits) == 2:
        lower, upper = limits
        if lower is None or upper is None or lower < upper:
            return
    raise InputError(f"{key} must be a lower and a higher number, such as [0,100]. Either may be null.")
