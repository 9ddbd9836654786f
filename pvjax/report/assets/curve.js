// The chosen row: its curve, residuals, remarks and parameters.

const [MEASURED, FITTED] = ["#0072B2", "#D55E00"];
const VIEWS = {
  current: { label: "Current", height: ({ i }) => i, miss: (p) => p.residual },
  power: { label: "Power", height: ({ v, i }) => v * i, miss: (p) => p.v * p.residual },
  log: {
    label: "Logarithmic",
    height: ({ i }) => Math.abs(i) || null,
    miss: (p) => (100 * p.residual) / Math.max(Math.abs(p.i), Math.abs(p.i - p.residual)),
  },
};

const usualView = (fits, row) => (fits.flags(row).includes("dark") ? "log" : "current");

/** The fit, less the dip without end that a logarithm has where the current passes zero. */
function lineOf(fits, row, view) {
  const line = fits.fitted(row);
  if (view !== "log") return line;
  const [least] = extent(fits.measured(row).map(({ i }) => Math.abs(i) || NaN));
  return line.filter(({ v, i }) => (least < Infinity ? Math.abs(i) > least / 2 : v > 0));
}

function prefixFor(size) {
  const steps = Math.min(Math.max(Math.ceil(-Math.log10(size) / 3) || 0, 0), 4);
  return [["", "m", "µ", "n", "p"][steps], 1000 ** steps];
}

class Detail {
  constructor(fits) {
    this.fits = fits;
    const flags = fits.filters.find(({ column }) => column === "flags")?.choices ?? [];
    this.meanings = new Map(flags.map(([flag, , meaning]) => [flag, meaning]));
  }

  show(row) {
    const { fits } = this;
    byId("curve-name").textContent = fits.name(row);
    byId("curve-facts").textContent = this.facts(row).filter(Boolean).join(" · ");
    byId("curve-message").textContent = fits.text("message", row);
    byId("curve-tags").replaceChildren(
      statusOf(fits, row),
      ...fits.flags(row).map((f) => element("span", { title: this.meanings.get(f) ?? "" }, f)),
    );
    byId("curve-note").textContent = this.note(row);
    byId("values").replaceChildren(...fits.plottable.flatMap((name) => this.value(name, row)));
    return this.plot(row, this.view ?? usualView(fits, row));
  }

  facts(row) {
    const { fits } = this;
    const conditions = fits.conditions.map((name) => {
      const [value, column] = [fits.number(name, row), fits.columns[name]];
      if (!Number.isFinite(value)) return "";
      return `${column.dated ? clock(value) : spell(value)} ${column.unit}`;
    });
    const position = `row\u00a0${fits.number("row", row)}`;
    return [fits.text("device_id", row), fits.text("model", row), ...conditions, position];
  }

  note(row) {
    const { fits } = this;
    const place = fits.embedded.get(row);
    const invalid = fits.text("status", row) === "invalid";
    const drawn = fits.fitted(row).length > 0;
    const why = fits.trouble ? "missing" : "not embedded";
    if (place === undefined && drawn) return `The fit alone: its measured points are ${why}.`;
    const own = drawn || invalid ? "" : " A circuit of your own cannot be drawn from the table.";
    if (place === undefined) return `The measured points are ${why}.${own}`;
    const stride = fits.points.strides[place];
    const timed = drawn && Number.isNaN(fits.measured(row)[0].residual);
    const rest = timed ? " The line is the circuit at rest, without its charging current." : "";
    const count = grouped(fits.number("n_points", row));
    const used = invalid ? "The points as read." : `${count} points were fitted.${own}${rest}`;
    return used + (stride > 1 ? ` One in ${stride} is shown.` : "");
  }

  value(name, row) {
    const column = this.fits.columns[name];
    const [value, error] = [column.values.at(row), column.errors?.at(row) ?? NaN];
    if (Number.isNaN(value)) return [];
    const doubt = Number.isFinite(error) ? ` ± ${spell(error, 2)}` : "";
    const unit = this.fits.unit(column.unit, row);
    const text = `${spell(value)}${doubt} ${unit}${error === Infinity ? ", unresolved" : ""}`;
    const className = column.errors ? "parameter" : "";
    return element("div", { className }, element("dt", {}, column.name), element("dd", {}, text));
  }

  plot(row, view) {
    const { fits } = this;
    const [points, line] = [fits.measured(row), lineOf(fits, row, view)];
    const empty = (byId("curve").hidden = !points.length && !line.length);
    const choose = (name) => () => {
      this.view = name === usualView(fits, row) ? undefined : name;
      this.plot(row, name);
    };
    const toggles = Object.entries(VIEWS).map(([name, { label }]) =>
      toggle(label, name === view, choose(name)),
    );
    byId("views").replaceChildren(...(empty ? [] : toggles));
    if (empty) return null;

    const trace = (name, some, y, details) => ({
      name,
      x: some.map(({ v }) => v),
      y: some.map(y),
      mode: "markers",
      hovertemplate: "%{x:.4~g} V, %{y:.4~g}<extra></extra>",
      ...details,
    });
    const { height, miss } = VIEWS[view];
    const [used, out] = [false, true].map((leftOut) => points.filter((p) => p.leftOut === leftOut));
    const marker = { color: MEASURED, size: points.length < 80 ? 7 : 4.5, opacity: 0.8 };
    const residuals = used.filter(({ residual }) => Number.isFinite(residual));
    const largest = extent(residuals.map((point) => Math.abs(miss(point))))[1];
    const [prefix, factor] = view === "log" ? ["", 1] : prefixFor(largest);
    const traces = [
      trace("measured", used, height, { marker }),
      trace("left out", out, height, { marker: { color: "#6B7280", symbol: "x", size: 6 } }),
      trace("fit", line, height, { mode: "lines", line: { color: FITTED, width: 1.8 } }),
      trace("residual", residuals, (point) => miss(point) * factor, {
        marker,
        yaxis: "y2",
        showlegend: false,
      }),
    ].filter(({ x }) => x.length);

    const unit = fits.unit(fits.labels[view === "power" ? "p_mp" : "current"].unit, row);
    const layout = {
      height: fits.count > 1 ? 350 : 460,
      showlegend: true,
      xaxis: { title: axisTitle("Voltage", "V"), anchor: residuals.length ? "y2" : "y" },
      yaxis: {
        title: axisTitle({ current: "Current", power: "Power", log: "|Current|" }[view], unit),
        type: view === "log" ? "log" : "linear",
        domain: [residuals.length ? 0.32 : 0, 1],
        nticks: 7,
      },
    };
    if (residuals.length) {
      const title = axisTitle("Residual", view === "log" ? "%" : prefix + unit);
      const zero = { zeroline: true, zerolinecolor: FITTED };
      layout.yaxis2 = { title, domain: [0, 0.26], nticks: 4, ...zero };
    }
    return draw(byId("curve"), traces, layout);
  }
}
