"""The opening of the page: what was fitted, how well, and what needs attention."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.circuits.registry import MODELS
from pvjax.plot import tables
from pvjax.plot.labels import STATUSES, Labels, about, counted, listed, shown
from pvjax.report.markup import LONGEST, Html, joined, table, tag
from pvjax.schema.flags import POOR_RMSE, meaning

_MOST_REASONS, _MOST_FLAGS = 3, 60
_STATUS_WORDS = {
    "invalid": "could not be fitted",
    "poor_fit": f"fitted poorly (for a lit curve, an RMSE over {POOR_RMSE:.0%} of Isc)",
    "not_converged": "stopped short of the optimum: allow more iterations, or use the polish lm",
}


def flag_counts(fits: pd.DataFrame) -> pd.Series:
    """How many rows have each flag, commonest first."""
    counts = fits["flags"].value_counts().rename_axis("flag").reset_index(name="rows")
    flags = counts.assign(flag=counts["flag"].map(lambda text: text.split(";"))).explode("flag")
    totals = flags[flags["flag"] != ""].groupby("flag")["rows"].sum()
    return totals.sort_values(ascending=False, kind="stable")[:_MOST_FLAGS]


def share(count: int, total: int) -> str:
    """A percentage that never rounds some to none, or most to all."""
    percent = 100 * count / total
    if 0 < percent < 0.1 or 99.9 < percent < 100:
        return "under 0.1%" if percent < 1 else "over 99.9%"
    return f"{percent:.1f}%".replace(".0%", "%")


def noun_of(fits: pd.DataFrame) -> str:
    return (
        "run" if "search" in fits and "run" in fits else "pool" if "n_curves" in fits else "curve"
    )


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


def opening(fits: pd.DataFrame) -> dict[str, Html]:
    counts = {status: int(tables.has_status(fits, status).sum()) for status in STATUSES}
    bar = (
        tag("span", style=f"flex:{count} 0 3px;background:{STATUSES[status]}", title=status)
        for status, count in counts.items()
        if count
    )
    return {
        "bar": joined(*bar),
        "what": joined(_origin(fits), " ", _method(fits)),
        "how_well": joined(_accuracy(fits, counts["ok"])),
        "attention": _attention(fits, counts),
        "flags": _flags(fits),
    }


def _origin(fits: pd.DataFrame) -> str:
    text = f"{counted(len(fits), noun_of(fits))} from {listed(fits['source'].unique())}"
    if "device_id" in fits and len(devices := fits["device_id"].dropna().unique()):
        text += ", some" if fits["device_id"].hasnans else ","
        text += f" of the device{'s' * (len(devices) > 1)} {listed(devices)}"
    spans = []
    if tables.is_time(fits, "timestamp") and fits["timestamp"].notna().any():
        first, last = (f"{t.day} {t:%B %Y}" for t in fits["timestamp"].agg(["min", "max"]))
        spans.append(f"on {first}" if first == last else f"from {first} to {last}")
    for name, unit in (("irradiance", "W/m²"), ("temperature", "°C")):
        if name in fits and tables.has_values(fits, name):
            low, high = (f"{value:,.0f}" for value in fits[name].agg(["min", "max"]))
            spans.append(f"at {low if low == high else f'{low} to {high}'} {unit}")
    return text + (f", measured {', '.join(spans)}." if spans else ".")


def _method(fits: pd.DataFrame) -> str:
    settings = about(fits).get("settings")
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
    limited = [*(settings.get("bounds") or ()), *(settings.get("fixed") or ())]
    text = f"The circuit is {shown(model)}{circuit}, with {listed(steps, longest=LONGEST)}."
    return text + (f" Limits were set on {listed(limited)}." if limited else "")


def _accuracy(fits: pd.DataFrame, good: int) -> str:
    if not tables.has_values(fits, "rmse"):
        return "There is no fit to judge."
    rmse, relative = (tables.numbers(fits, name) for name in ("rmse", "relative_error"))
    several = np.isfinite(rmse).sum() > 1
    text = f"{good:,} of {len(fits):,} {'has' if good == 1 else 'have'} the status ok. "
    text = (
        text * (len(fits) > 1) + f"The {'median ' * int(several)}RMSE is {np.nanmedian(rmse):.3g}"
    )
    text += f" {Labels(fits)['rmse'].unit}"
    relative = relative[np.isfinite(relative)]
    if not len(relative):
        return f"{text}."
    text += f"{'. As a share of Isc it is' if several else ', or'} {_percent(np.median(relative))}"
    if len(relative) >= 20:
        return f"{text}, and 19 in 20 fits are within {_percent(np.quantile(relative, 0.95))}."
    return f"{text}, and at worst {_percent(relative.max())}." if several else f"{text} of Isc."


def _percent(value: float) -> str:
    return f"{value:.2g}%" if value < 10 else f"{value:,.0f}%"


def _attention(fits: pd.DataFrame, counts: dict[str, int]) -> Html:
    items = []
    for status, words in _STATUS_WORDS.items():
        if count := counts[status]:
            some = fits[tables.has_status(fits, status)]
            link = _filter(counted(count, noun_of(fits)), data_status=status)
            detail = _reasons(some) if status == "invalid" else _clues(some, fits)
            items.append(tag("li", link, f" {words}. ", detail))
    if items:
        return tag("ul", *items)
    flagged = " The flags below say where a good fit leaves something in doubt."
    return tag("p", "Every fit has the status ok." + flagged * bool(len(flag_counts(fits))))


def _reasons(invalid: pd.DataFrame) -> Html:
    reasons = invalid["message"].value_counts()
    lines = [f"{shown(text, LONGEST)} ({n:,})" for text, n in reasons[:_MOST_REASONS].items()]
    if rest := reasons[_MOST_REASONS:].sum():
        lines.append(f"other reasons ({rest:,})")
    return tag("ul", *(tag("li", line) for line in lines))


def _clues(some: pd.DataFrame, fits: pd.DataFrame) -> str:
    """What most of these rows have in common, or far more of them than of the others."""
    own, everywhere, clues = flag_counts(some), flag_counts(fits), []
    for flag in own.index.intersection(["stepped", "low_signal", "beyond_voc", "dark"]):
        if own[flag] / len(some) > np.clip(2 * everywhere.get(flag, 0) / len(fits), 0.2, 0.5):
            clues.append(f"{share(own[flag], len(some))} are flagged {flag}")
    if "irradiance" in fits and tables.has_values(some, "irradiance"):
        theirs, usual = some["irradiance"].median(), fits["irradiance"].median()
        if theirs < usual / 2:
            clues.append(
                f"the median irradiance is {theirs:,.0f} W/m², against {usual:,.0f} for all"
            )
    return f"Of these, {listed(clues, 5, LONGEST)}." if clues else ""


def _flags(fits: pd.DataFrame) -> Html:
    rows = [
        (_filter(shown(flag), data_flag=k), f"{n:,}", share(n, len(fits)), meaning(flag))
        for k, (flag, n) in enumerate(flag_counts(fits).items())
    ]
    if not rows:
        return joined()
    header, numeric = ("Flag", "Rows", "Share", "Meaning"), (False, True, True, False)
    common, rare = (table(header, some, numeric) for some in (rows[:5], rows[5:]))
    if len(rows) <= 6:
        return table(header, rows, numeric)
    return joined(common, tag("details", tag("summary", f"{len(rows) - 5} rarer flags"), rare))


def _filter(text: str, **data: Any) -> Html:
    return tag("a", text, href="#explorer", **data)
