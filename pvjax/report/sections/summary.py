"""The opening of the page: what was fitted, how well, and what needs attention."""

import numpy as np
import pandas as pd

from pvjax.circuits.registry import MODELS
from pvjax.plot.prepare import tables
from pvjax.plot.prepare.labels import STATUS_COLOURS, Labels, counted, listed, shown
from pvjax.report.markup import LONGEST, Html, joined, table, tag
from pvjax.schema.flags import POOR_RMSE, Flag, meaning
from pvjax.schema.tables import metadata_of

_MOST_REASONS = 3
# The flags that may explain a poor fit.
_CAUSES = [
    flag.name
    for flag in (Flag.stepped, Flag.light_changed, Flag.low_signal, Flag.beyond_voc, Flag.dark)
]
_STATUS_WORDS = {
    "invalid": "could not be fitted",
    "poor_fit": f"fitted poorly (for a lit curve, an RMSE over {POOR_RMSE:.0%} of Isc)",
    "not_converged": "stopped short of the optimum: allow more iterations, or use the polish lm",
}


def share(count: int, total: int) -> str:
    """A percentage that never rounds some to none, or most to all."""
    percent = 100 * count / total
    if 0 < percent < 0.1 or 99.9 < percent < 100:
        return "under 0.1%" if percent < 1 else "over 99.9%"
    return f"{percent:.1f}%".replace(".0%", "%")


def noun_of(fits: pd.DataFrame) -> str:
    """What one row of the table is."""
    if "search" in fits and "run" in fits:
        return "run"
    return "pool" if "n_curves" in fits else "curve"


def headline(fits: pd.DataFrame) -> str:
    total, good = len(fits), int(tables.has_status(fits, "ok").sum())
    rows = counted(total, noun_of(fits))
    if not total:
        return "The table has no rows"
    if tables.has_status(fits, "invalid").all():
        return f"{rows}, {'none of which could' if total > 1 else 'which could not'} be fitted"
    if total == 1:
        return f"{rows}, {'fitted well' if good else 'whose fit needs attention'}"
    return f"{rows}, {'all' if good == total else share(good, total)} fitted well"


def opening(fits: pd.DataFrame, flags: pd.Series) -> dict[str, Html | str]:
    """The parts of `assets/fits.html` that are in words. `flags` are the counts of its menu."""
    counts = tables.status_counts(fits)
    bar = (
        tag("span", style=f"flex:{count} 0 3px;background:{STATUS_COLOURS[status]}", title=status)
        for status, count in counts.items()
    )
    return {
        "bar": joined(*bar),
        "what": f"{_origin(fits)} {_method(fits)}",
        "how_well": _accuracy(fits, counts.get("ok", 0)),
        "attention": _attention(fits, counts, flags),
        "flags": _flags(flags, len(fits)),
    }


def _origin(fits: pd.DataFrame) -> str:
    text = f"{counted(len(fits), noun_of(fits))} from {listed(fits['source'].unique())}"
    if "device_id" in fits and len(devices := fits["device_id"].dropna().unique()):
        text += ", some" if fits["device_id"].hasnans else ","
        text += f" of the device{'s' if len(devices) > 1 else ''} {listed(devices)}"
    spans, labels = [], Labels(fits)
    if tables.is_time(fits, "timestamp") and fits["timestamp"].notna().any():
        first, last = (f"{t.day} {t:%B %Y}" for t in fits["timestamp"].agg(["min", "max"]))
        spans.append(f"on {first}" if first == last else f"from {first} to {last}")
    for name in tables.ABSCISSAS:
        if name != "timestamp" and name in fits and tables.has_values(fits, name):
            low, high = (f"{value:,.0f}" for value in fits[name].agg(["min", "max"]))
            spans.append(f"at {low if low == high else f'{low} to {high}'} {labels[name].unit}")
    return text + (f", measured {', '.join(spans)}." if spans else ".")


def _method(fits: pd.DataFrame) -> str:
    settings = metadata_of(fits).get("settings")
    if not settings:
        return "The table does not record how it was fitted."
    model = str(settings.get("model"))
    circuit = f" ({MODELS[model].description.lower()})" if model in MODELS else ""
    if "model" in fits and len(chosen := fits["model"].value_counts()):
        circuit = f" ({', '.join(f'{count:,} {shown(name)}' for name, count in chosen.items())})"
    steps = [
        f"the {name} {shown(settings[name])}"
        for name in ("objective", "search", "polish")
        if settings.get(name)
    ]
    bounds = settings.get("bounds") or ()
    limited = [
        *(["the idealities"] if isinstance(bounds, str) else bounds),
        *(settings.get("fixed") or ()),
    ]
    text = f"The circuit is {shown(model)}{circuit}, with {listed(steps, longest=LONGEST)}."
    return text + (f" Limits were set on {listed(limited)}." if limited else "")


def _accuracy(fits: pd.DataFrame, good: int) -> str:
    if not tables.has_values(fits, "rmse"):
        return "There is no fit to judge."
    rmse, relative = (tables.numbers(fits, name) for name in ("rmse", "relative_error"))
    several = np.isfinite(rmse).sum() > 1
    text = f"The {'median ' if several else ''}RMSE is {np.nanmedian(rmse):.3g}"
    text += f" {Labels(fits)['rmse'].unit}"
    if len(fits) > 1:
        text = f"{good:,} of {len(fits):,} {'has' if good == 1 else 'have'} the status ok. {text}"
    relative = relative[np.isfinite(relative)]
    if not len(relative):
        return f"{text}."
    text += f"{'. As a share of Isc it is' if several else ', or'} {_percent(np.median(relative))}"
    if len(relative) >= 20:
        return f"{text}, and 19 in 20 fits are within {_percent(np.quantile(relative, 0.95))}."
    return f"{text}, and at worst {_percent(relative.max())}." if several else f"{text} of Isc."


def _percent(value: float) -> str:
    return f"{value:.2g}%" if value < 10 else f"{value:,.0f}%"


def _attention(fits: pd.DataFrame, counts: dict[str, int], flags: pd.Series) -> Html:
    items = []
    for status, words in _STATUS_WORDS.items():
        if count := counts.get(status):
            some = fits[tables.has_status(fits, status)]
            link = tag("a", counted(count, noun_of(fits)), href="#explorer", data_status=status)
            detail = _reasons(some) if status == "invalid" else _clues(some, fits, flags)
            items.append(tag("li", link, f" {words}. ", detail))
    if items:
        return tag("ul", *items)
    flagged = " The flags below say where a good fit leaves something in doubt."
    return tag("p", "Every fit has the status ok.", flagged if len(flags) else "")


def _reasons(invalid: pd.DataFrame) -> Html:
    reasons = invalid["message"].value_counts()
    lines = [f"{shown(text, LONGEST)} ({n:,})" for text, n in reasons[:_MOST_REASONS].items()]
    if rest := reasons[_MOST_REASONS:].sum():
        lines.append(f"other reasons ({rest:,})")
    return tag("ul", *(tag("li", line) for line in lines))


def _clues(some: pd.DataFrame, fits: pd.DataFrame, everywhere: pd.Series) -> str:
    """What most of these rows have in common, or far more of them than of the others."""
    own, clues = tables.flag_counts(some), []
    for flag in own.index.intersection(_CAUSES):
        if own[flag] / len(some) > np.clip(2 * everywhere.get(flag, 0) / len(fits), 0.2, 0.5):
            clues.append(f"{share(own[flag], len(some))} are flagged {flag}")
    if "irradiance" in fits and tables.has_values(some, "irradiance"):
        theirs, usual = some["irradiance"].median(), fits["irradiance"].median()
        if theirs < usual / 2:
            median = f"{theirs:,.0f} {Labels(some)['irradiance'].unit}"
            clues.append(f"the median irradiance is {median}, against {usual:,.0f} for all")
    return f"Of these, {listed(clues, 5, LONGEST)}." if clues else ""


def _flags(counts: pd.Series, total: int) -> Html:
    """Each flag's link has its place in the explorer's menu."""
    cells = []
    for k, (flag, count) in enumerate(counts.items()):
        link = tag("a", shown(flag), href="#explorer", data_flag=k)
        cells.append((link, f"{count:,}", share(count, total), meaning(flag)))
    rows = pd.DataFrame(cells, columns=["Flag", "Rows", "Share", "Meaning"])
    words = ("Flag", "Meaning")
    if len(rows) <= 6:
        return table(rows, words) if len(rows) else Html()
    rare = tag("details", tag("summary", f"{len(rows) - 5} rarer flags"), table(rows[5:], words))
    return joined(table(rows[:5], words), rare)
