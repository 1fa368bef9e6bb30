"""What the keys of plot.* do to the curves before any is drawn: select, rename, order and colour them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from optrun.runner.config.schema import Plot
from optrun.runner.figures.curves import has_curve, pays_in
from optrun.runner.figures.grouping import Group, Series, latest_versions, with_looks
from optrun.runner.figures.likeness import keys_of, varying
from optrun.runner.figures.milestones import is_undercounted, last_value, median_cost, tolerance_for
from optrun.runner.figures.style import colour_cycle
from optrun.runner.figures.text import as_label, as_plain, is_drawable, number

Warn = Callable[[str], None]


def presented(groups: list[Group], plot: Plot, warn: Warn, columns: Iterable[str] = ()) -> list[Group]:
    labels, colours = plot.labels or {}, plot.colors if isinstance(plot.colors, dict) else {}
    things: list[Group | Series] = [*groups, *(each for group in groups for each in group.series)]
    known = {name for each in things for name in aliases(each)}
    for key, names in {
        "labels": labels.keys() - {*columns, plot.against},
        "colors": colours,
        "order": plot.order or (),
    }.items():
        if unknown := [name for name in names if name not in known]:
            curves = ", ".join(dict.fromkeys(each.label for group in groups for each in group.series))
            warn(f"plot.{key} names {unknown[0]!r}, which is no curve or problem here. The curves are: {curves}.")
    for text in (*labels.values(), plot.title, *(group.runs[0].record.label for group in groups)):
        if text and not is_drawable(text):
            warn(f"matplotlib cannot set the mathematics in {text!r}, so it is shown as it was typed.")

    def arranged(things: Sequence[Any]) -> list[Any]:
        order = plot.order or []
        return sorted(
            things, key=lambda each: min([len(order), *(order.index(name) for name in aliases(each) if name in order)])
        )

    if plot.latest:
        groups = latest_versions(groups)
    groups = [
        replace(group, series=_selected(group, plot.select, warn) if plot.select else group.series) for group in groups
    ]
    groups = [replace(group, series=arranged(group.series)) for group in arranged(groups)]
    cycle = plot.colors if isinstance(plot.colors, list) else colour_cycle(plot) if plot.enabled else None

    def colour(series: Series, position: int) -> str | None:
        if not (given := _entry(colours, series) or (cycle and cycle[position % len(cycle)])):
            return None
        from matplotlib.colors import to_hex

        return to_hex(given)

    groups = with_looks(groups, colour, by_family=bool(plot.select))
    return [
        _renamed(replace(group, series=[_renamed(each, labels) for each in group.series]), labels) for group in groups
    ]


def aliases(thing: Group | Series) -> list[str]:
    """What a user may call it, from the most to the least exact."""
    record = thing.runs[0].record
    if isinstance(thing, Series):
        return [thing.label, as_plain(thing.display), thing.name, record.label or "", record.solver]
    data = record.config["problem"].get("data")
    return [thing.title, as_plain(thing.display), thing.name, data and Path(str(data)).name, record.problem]  # type: ignore[list-item]


def _entry(table: dict[str, str], thing: Group | Series) -> str | None:
    return next((table[name] for name in aliases(thing) if name in table), None)


def _renamed(thing: Any, labels: dict[str, str]) -> Any:
    """A name for the solver keeps the settings after it. One for the very curve replaces them too."""
    if (text := _entry(labels, thing)) is None:
        return thing
    is_exact = isinstance(thing, Series) and any(
        name in labels for name in aliases(thing)[:2] if name not in aliases(thing)[2:]
    )
    return replace(thing, name=as_label(text), **({"detail": ""} if is_exact else {}))


def _selected(group: Group, cost: str, warn: Warn) -> list[Series]:
    families: dict[Any, list[Series]] = {}
    for each in group.series:
        families.setdefault(each.family, []).append(each)
    tolerance = tolerance_for(group.runs)

    def price(series: Series) -> list[float]:
        is_paid = all(has_curve(run) and pays_in(run, cost) for run in series.runs)
        costs = (
            median_cost(series.runs, tolerance, cost) if is_paid else math.nan,
            last_value(series.runs, series.runs[0].record.error_column),
        )
        return [math.inf if math.isnan(value) else value for value in costs]

    chosen = []
    for family in families.values():
        fully_counted = [each for each in family if not is_undercounted(each.runs, cost)]
        chosen.append(best := replace(min(fully_counted or family, key=price), tried=len(family)))
        where = f"{as_plain(best.name)} on {as_plain(group.display)}"
        if len(family) > 1 and not fully_counted:
            warn(f"The counts of {where} are incomplete, so the setting with the least {cost} may not be the best.")
        if len(family) > 1 and math.isinf(price(best)[0]):
            warn(f"No setting of {where} reaches {tolerance:g} with a recorded {cost}. The lowest final error is kept.")
        for key in sorted(varying(run for each in family for run in each.runs)):
            grid = [value for each in family if isinstance(value := keys_of(each.runs[0]).get(key), int | float)]
            own = keys_of(best.runs[0]).get(key)
            if len(set(grid)) > 1 and not isinstance(own, bool) and own in (min(grid), max(grid)):
                side = "greatest" if own == max(grid) else "least"
                warn(f"The best {key} of {where} is {number(own)}, the {side} of its grid. Look beyond that edge.")
    return chosen
