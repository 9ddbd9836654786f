// The choice of what the panels of parameters show.

const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x"];

class Series {
  constructor(fits, choose) {
    this.fits = fits;
    this.plotted = new Set(fits.plotted);
    this.panels = new Panels(byId("series"), {
      choose,
      zoomOut: () => this.zoomOut(),
      name: (row) => fits.name(row),
      favoured: (row) => fits.embedded.has(row),
    });
    const few = ({ length }) => length > 1 && length <= SYMBOLS.length;
    const colourable = fits.filters.filter(
      ({ column, choices }) => column === "status" || (column !== "flags" && few(choices)),
    );
    byId("against").append(...fits.against.map((name) => option(name, fits.columns[name].name)));
    byId("colour").append(...colourable.map(({ column, label }) => option(column, label)));
    byId("colour").value = "status";
    byId("colour").parentElement.hidden = colourable.length < 2;
    byId("colour").onchange = byId("outliers").onchange = () => this.show(this.rows);
    byId("against").onchange = () => this.zoomOut();
    byId("chips").append(...fits.plottable.map((name) => this.chip(name)));
  }

  chip(name) {
    return toggle(this.fits.columns[name].name, this.plotted.has(name), ({ target }) => {
      if (!this.plotted.delete(name)) this.plotted.add(name);
      target.setAttribute("aria-pressed", this.plotted.has(name));
      this.show(this.rows);
    });
  }

  zoomOut() {
    this.panels.zoom = undefined;
    return this.show(this.rows);
  }

  async show(rows) {
    this.rows = rows;
    const { fits } = this;
    const across = fits.columns[byId("against").value];
    const xs = across.values.all;
    const fitted = rows.filter(fits.where("status", (status) => status !== "invalid"));
    const placed = fitted.filter((row) => Number.isFinite(xs[row]));
    const notes = [
      [rows.length - fitted.length, "invalid, listed below"],
      [fitted.length - placed.length, `with no ${across.name.toLowerCase()}`],
      [this.undetermined(placed), "values that their curves do not determine"],
    ].flatMap(([count, why]) => (count ? `${grouped(count)} ${why}` : []));
    const unplotted = notes.length ? `Not plotted: ${notes.join("; ")}.` : "";
    byId("unplotted").textContent = rows.length ? unplotted : "No row passes these filters.";

    const groups = this.groups(placed);
    byId("legend").replaceChildren(...groups.map(({ name, color }) => swatch(name, color)));
    byId("stack").hidden = !placed.length || !this.plotted.size;
    if (byId("stack").hidden) return;
    const good = placed.filter(fits.where("status", (status) => status === "ok"));
    const panels = [...this.plotted].map((name) => this.panel(name, placed, good));
    await this.panels.show({ values: xs, axis: this.abscissa(across, placed) }, panels, groups);
  }

  /** The rows by colour, with the good fits first so that the others lie on top. */
  groups(rows) {
    const { filters, colours } = this.fits;
    const column = byId("colour").value;
    const { choices } = filters.find((filter) => filter.column === column);
    const statuses = column === "status" ? Object.keys(colours.statuses) : [];
    const names = new Set([...statuses, ...choices.map(([name]) => name), ""]);
    const groups = [...names].map((name, k) => ({
      name: name || "none",
      rows: rows.filter(this.fits.where(column, (text) => text === name)),
      color: (statuses.length ? colours.statuses[name] : name && colours.others[k]) || "#9CA3AF",
      symbol: SYMBOLS[k % SYMBOLS.length],
    }));
    return groups.filter((group) => group.rows.length);
  }

  abscissa({ name, unit, dated, values }, rows) {
    const xs = picked(values.all, rows);
    const [first, last] = extent(xs);
    const room = last > first ? Math.max((last - first) / 50, 1) : 43200;
    const whole = !unit || byId("outliers").checked;
    const range = dated ? [first - room, last + room].map(clock) : scaleOf(xs, false, whole).range;
    return {
      title: axisTitle(name, unit),
      type: dated ? "date" : "linear",
      range: this.panels.zoom ?? range,
      exponentformat: "none",
      dtick: !dated && !unit && last - first < 8 ? 1 : undefined,
    };
  }

  /** Many good fits set the scale alone. That of an error holds all: the worst matter most. */
  panel(column, rows, good) {
    const { name, unit, mayBeLog, isError } = this.fits.columns[column];
    const values = this.shown(column);
    const whole = isError || byId("outliers").checked;
    const judged = whole || good.length < 40 ? rows : good;
    const scale = scaleOf(picked(values, judged), mayBeLog, whole);
    // A long label does not fit the height of a panel.
    const symbolic = name.replace(this.fits.labels.saturation_current.name, "I0");
    const title = axisTitle(name.length > 20 ? symbolic : name, unit, "<br>");
    return { values, axis: { ...scale, title } };
  }

  /** A column without the values that their curves do not determine, unless all are wanted. */
  shown(column) {
    const { values, undetermined } = this.fits.columns[column];
    if (!undetermined || byId("outliers").checked) return values.all;
    return values.all.map((value, row) => (undetermined.all[row] ? NaN : value));
  }

  undetermined(rows) {
    if (byId("outliers").checked) return 0;
    const masks = [...this.plotted].flatMap((name) => this.fits.columns[name].undetermined ?? []);
    return masks.reduce((sum, mask) => sum + rows.filter((row) => mask.all[row]).length, 0);
  }
}

function picked(values, rows) {
  const some = new Float64Array(rows.length);
  rows.forEach((row, k) => (some[k] = values[row]));
  return some;
}
