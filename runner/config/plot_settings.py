"""The keys of plot.*: from a file, from the command line or from Python, and checked before anything is drawn."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped]
from hydra.errors import HydraException

from optrun.problems.core import InputError
from optrun.problems.support.checking import checked_arguments, did_you_mean
from optrun.runner.config.hydra_bridge import parse_overrides
from optrun.runner.config.overrides import with_paths_quoted
from optrun.runner.config.schema import Plot

_MOST_PIXELS = 1e8
_SIZES = ("width", "height", "font_size")


def packaged_styles() -> list[str]:
    import matplotlib.style

    return ["default", *matplotlib.style.available]


def read_plot_file(name: Any) -> dict[str, Any]:
    """Keys as under `plot:` in a config, with or without that line."""
    try:
        content = yaml.safe_load(Path(name).expanduser().read_bytes()) or {}
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read plot.file={name}: {getattr(error, 'strerror', None) or error}.") from error
    content = content.get("plot", content) if isinstance(content, dict) else content
    if not isinstance(content, dict):
        raise InputError(f"plot.file={name} must hold keys and values, such as `preset: paper`.")
    return content


def parse_plot_overrides(overrides: Sequence[str]) -> dict[str, Any]:
    try:
        parsed = parse_overrides([with_paths_quoted(each) for each in overrides])
    except HydraException as error:
        raise InputError(f"Cannot read {' '.join(overrides)}: {str(error).splitlines()[0]}") from error
    if any(each.is_sweep_override() for each in parsed):
        raise InputError("A report is drawn one way. For a list, write it in brackets: plot.x=[iteration,time].")
    given: dict[str, Any] = {}
    for each in parsed:
        key, _, entry = each.key_or_group.removeprefix("plot.").partition(".")
        given[key] = {**given.get(key, {}), entry: each.value()} if entry else each.value()
    return given


def merged_plot_settings(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Plot:
    """The settings with which a stored run was drawn, under those of a file, under those that are given."""
    plot = Plot(**checked_arguments(Plot, stored, "plot."))
    # A stored style may be a path or an address of anyone's choosing, and a stored font may not be here.
    plot = dataclasses.replace(
        plot, enabled=True, style=plot.style if plot.style and plot.style in packaged_styles() else None
    )
    try:
        check_plot_settings(plot)
    except InputError:
        plot = Plot()
    given = {**(read_plot_file(given["file"]) if given.get("file") else {}), **given, "file": None}
    given = (dict.fromkeys(_SIZES) if "preset" in given else {}) | given
    plot = dataclasses.replace(plot, **checked_arguments(Plot, given, "plot."))
    check_plot_settings(plot)
    return plot


def check_plot_settings(plot: Plot) -> None:
    """Find before the run what would otherwise fail after it."""
    if (plot.width or 12) * (plot.height or 4.6) * plot.dpi**2 > _MOST_PIXELS:
        raise InputError("plot.width × plot.height (in inches) at this plot.dpi is over 100 megapixels.")
    if plot.style and not Path(plot.style).is_file() and plot.style not in packaged_styles():
        hint = did_you_mean(plot.style, packaged_styles(), "styles")
        raise InputError(f"plot.style={plot.style} is neither a file nor a matplotlib style. {hint}")
    if plot.font_family:
        from matplotlib import font_manager

        families = {"serif", "sans-serif", "monospace", *font_manager.get_font_names()}
        if plot.font_family not in families:
            hint = did_you_mean(plot.font_family, sorted(families), "fonts")
            raise InputError(f"No font is named {plot.font_family}. {hint}")
    if plot.colors:
        from matplotlib.colors import is_color_like

        for colour in plot.colors.values() if isinstance(plot.colors, dict) else plot.colors:
            if not is_color_like(colour):
                raise InputError(f"plot.colors has {colour!r}, which is no colour. Try a name, or '#0072B2' in quotes.")
    if isinstance(plot.grid, list) and len(plot.grid) != 2:
        raise InputError("plot.grid is true, or the rows and the columns, such as [1,3].")
    for key, limits in (("xlim", plot.xlim), ("ylim", plot.ylim)):
        if limits is not None and (len(limits) != 2 or (None not in limits and not limits[0] < limits[1])):  # type: ignore[operator]
            raise InputError(f"plot.{key} is a lower and a higher number, such as [0,100]. Either may be null.")
    if plot.y == [] or plot.x == []:
        raise InputError("plot.x and plot.y each need at least one column.")
