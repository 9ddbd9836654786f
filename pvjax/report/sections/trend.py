"""The part of the page that shows a trend."""

import numpy as np
import pandas as pd

from pvjax.plot.prepare import trends
from pvjax.plot.prepare.labels import COLOURS, VERMILION, Labels, counted, listed, shown
from pvjax.report import markup
from pvjax.report.markup import LONGEST, Html, card, for_plotly, tag
from pvjax.report.sections import events
from pvjax.schema.tables import metadata_of

# Empirical: they keep the page small and its charts readable.
_MOST_DEVICES, _MOST_RATES, _MOST_PERIODS, _MOST_WARNINGS = 40, 300, 1000, 8
_OF_DIODE = ("saturation_current", "nNsVth")


def headline(series: pd.DataFrame) -> str:
    power = _of_power(series)
    devices = trends.device_names(series).nunique()
    if len(found := trends.events_of(series)):
        if devices == 1:
            device, message = found[["device_id", "message"]].iloc[0]
            return f"{shown(device)}{': ' * bool(device)}{message.partition('. ')[0]}"
        changed = found["device_id"].nunique()
        return f"{counted(devices, 'device')}, {changed:,} with a sudden change"
    if devices == 1 and len(power):
        return f"Pmp changes by {trends.rate_text(power.iloc[0])}"
    return f"The trend of {counted(devices, 'device')}"


def section(series: pd.DataFrame) -> Html:
    warned = metadata_of(series).get("warnings") or []
    texts = [shown(text, LONGEST) for text in warned[:_MOST_WARNINGS]]
    if len(warned) > _MOST_WARNINGS:
        texts.append(f"The table has {len(warned):,} warnings in all.")
    caption = (
        "Rates are in percent of the value at the start, with 95% intervals, and leave out steps."
    )
    summary = card(
        "Trend", caption, tag("p", _of_events(series), _in_words(series)), tag("p", _origin(series))
    )
    charts = _charts(series) if len(series) else Html()
    parts = events.section(series), _devices(series), charts, _rates(series)
    return markup.joined(summary, markup.notices(*texts), *parts)


def _of_power(series: pd.DataFrame) -> pd.DataFrame:
    """The rates of Pmp, with the fastest loss first."""
    rates = trends.rates_of(series)
    power = rates[(rates["quantity"] == "p_mp") & np.isfinite(rates["percent_per_year"])]
    return power.sort_values("percent_per_year")


def _origin(series: pd.DataFrame) -> str:
    devices = [name for name in trends.device_names(series).unique() if name]
    text = counted(int(series["n_curves"].sum()), "curve")
    text += f" of {listed(devices)}" if devices else ""
    text += f" in {counted(series['timestamp'].nunique(), 'period')}, at reference conditions."
    aside = metadata_of(series).get("set_aside") or {}
    reasons = [f"{count:,} ({reason})" for reason, count in aside.items() if count]
    return text + (f" Set aside: {listed(reasons, 8, LONGEST)}." if reasons else "")


def _of_events(series: pd.DataFrame) -> str:
    if (found := trends.events_of(series)).empty:
        return ""
    device, message = found[["device_id", "message"]].iloc[0]
    more = f" That is the largest of {len(found):,} sudden changes." if len(found) > 1 else ""
    return f"{shown(device)}{': ' * bool(device)}{shown(message, LONGEST)}{more} "


def _devices(series: pd.DataFrame) -> Html:
    """Those with events first, and then the fastest losses."""
    if len(devices := trends.devices_of(series)) < 2:
        return Html()
    devices = devices.sort_values(["n_events", "percent_per_year"], ascending=[False, True])
    caption = f"Only {_MOST_RATES} of {len(devices):,} are listed." * (len(devices) > _MOST_RATES)
    devices = devices[:_MOST_RATES]
    columns = {
        "Device": devices["device_id"],
        "Events": devices["n_events"],
        "First Pmp [W]": devices["p_mp"],
        "Last Pmp [W]": devices["p_mp_last"],
        "% a year": devices["percent_per_year"].map(trends.signed),
        "95% interval": [trends.interval_text(rate) for _, rate in devices.iterrows()],
        "Cause": devices["cause"],
        "Used": devices["n_curves"],
        "Set aside": devices["n_set_aside"],
    }
    return card("Devices", caption, markup.table(pd.DataFrame(columns), ("Device", "Cause")))


def _in_words(series: pd.DataFrame) -> str:
    power, rates = _of_power(series), trends.rates_of(series)
    if rates.empty:
        return "The table holds no rates; a Parquet file keeps them, and CSV does not."
    if power.empty:
        return "There is no rate of Pmp."
    worst = power.iloc[0]
    text = f"Pmp changes by {trends.rate_text(worst)}"
    if len(power) > 1:
        text = (
            f"The median rate of Pmp is {trends.signed(power['percent_per_year'].median())}% a "
            f"year. The lowest is that of {shown(worst['device_id'])}, {trends.rate_text(worst)}"
        )
    if not (worst["low"] > 0 or worst["high"] < 0):
        return f"{text}, which cannot be told from no change."
    own = rates[rates["device_id"] == worst["device_id"]].set_index("quantity")
    parts = own["p_mp_percent_per_year"].dropna()
    causes = {
        each["device_id"] or "": each["cause"] for each in metadata_of(series).get("devices", ())
    }
    if parts.empty or causes.get(worst["device_id"]) == "unclear":
        return f"{text}. The curves do not tell the cause."
    # Noise moves a diode's two parameters together, so only their sum means anything.
    parts = parts.groupby(lambda name: "diode" if name.startswith(_OF_DIODE) else name).sum()
    cause = (parts * np.sign(worst["percent_per_year"])).idxmax()
    name = "Recombination" if cause == "diode" else Labels(series)[cause].name
    return f"{text}. {name} has the largest part in that: {trends.signed(parts[cause])} points."


def _rates(series: pd.DataFrame) -> Html:
    rates, labels, caption = trends.rates_of(series), Labels(series), ""
    if rates.empty:
        return Html()
    needless = [] if rates["device_id"].nunique() > 1 else ["Device"]
    if len(rates) > _MOST_RATES:
        rates = _of_power(series)[:_MOST_RATES]
        caption = f"Only the {len(rates):,} lowest rates of Pmp are listed."
    columns = {
        "Device": rates["device_id"],
        "Quantity": [labels[quantity].name for quantity in rates["quantity"]],
        "% a year": rates["percent_per_year"].map(trends.signed),
        "95% interval": [trends.interval_text(rate) for _, rate in rates.iterrows()],
        "Part of Pmp's rate": rates["p_mp_percent_per_year"].map(trends.signed),
    }
    rows = pd.DataFrame(columns).drop(columns=needless)
    return card("Rates", caption, markup.table(rows, ("Device", "Quantity")))


def _charts(series: pd.DataFrame) -> Html:
    periods = trends.device_names(series).value_counts()
    every = dict.fromkeys(
        [
            *trends.events_of(series)["device_id"],
            *_of_power(series)["device_id"],
            *trends.device_names(series),
        ]
    )
    devices = [name for name in every if name in periods]
    quantities = trends.main_quantities(series)
    charts = [_chart(series, quantity, devices[:_MOST_DEVICES]) for quantity in quantities]
    caption = "Each period with its 95% interval, and the fitted model with its seasons and steps."
    if len(devices) > len(COLOURS):
        caption += (
            f" Of {len(devices):,} devices, the {min(len(devices), _MOST_DEVICES)} with events "
            f"or the lowest rates of Pmp are drawn, and the first {len(COLOURS)} in colour."
        )
    if periods.max() > _MOST_PERIODS:
        caption += f" Periods are skipped evenly, to leave at most {_MOST_PERIODS:,} of a device."
    return card("At reference conditions", caption, tag("div", *charts, class_="halves"))


def _chart(series: pd.DataFrame, quantity: str, devices: list[str]) -> Html:
    lines, alone, traces = trends.by_device(series, quantity, devices), len(devices) == 1, []
    for place, (device, line) in enumerate(lines.items()):
        traces += _traces(place, device, line, alone)
    title = lines[devices[0]].rate if alone else ""
    label = for_plotly(trends.label_of(series, quantity))
    return markup.chart(
        f"trend-{quantity}",
        traces[::-1],
        height=250 if alone else 290,
        title={"text": title, "font": {"size": 13}, "x": 0, "xref": "paper"},
        showlegend=not alone,
        xaxis={"type": "date"},
        yaxis={"title": {"text": label}, "range": trends.limits(lines)},
    )


def _traces(place: int, device: str, line: trends.TrendLine, alone: bool) -> list[dict]:
    """The fitted model, then the periods."""
    some = slice(None, None, -(-len(line.times) // _MOST_PERIODS))
    periods = {"x": markup.times(line.times[some]), "y": line.values[some], "legendrank": place}
    periods |= {"name": for_plotly(device or "no device"), "legendgroup": place + 1}
    if place >= len(COLOURS):
        grey = {"mode": "lines", "line": {"color": "#CBD0D6", "width": 1}, "showlegend": False}
        return [periods | grey]
    colour = COLOURS[place]
    bars = {"array": line.margins[some], "color": f"{colour}55", "width": 0, "thickness": 1.5}
    periods |= {"mode": "markers", "marker": {"color": colour, "size": 5}, "error_y": bars}
    some = slice(None, None, -(-len(line.model[0]) // _MOST_PERIODS))
    fitted = {
        "x": markup.times(line.model[0, some]),
        "y": line.model[1, some],
        "legendgroup": place + 1,
    }
    fitted |= {"mode": "lines", "line": {"color": VERMILION if alone else colour}}
    return [fitted | {"hoverinfo": "skip", "showlegend": False}, periods]
