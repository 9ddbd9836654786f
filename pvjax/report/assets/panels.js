// Stacked scatter plots on one x axis. Plotly draws the axes and zooms them. Many points are
// painted into an image for each panel, which is quick with or without a graphics card.

const MOST_IN_SVG = 2000; // points in all panels
const MARGIN = { l: 78, r: 8, t: 16, b: 46, autoexpand: false };
const PANEL_HEIGHT = 135;
const [REACH, FAVOUR] = [14, 2]; // pixels: of a click, and the lead of a row that has its points

/** The axis on which `values` lie, less those far out among many unless `whole`. */
function scaleOf(values, mayBeLog, whole) {
  let sorted = values.filter(Number.isFinite).sort();
  if (!sorted.length) return { type: "linear", range: [0, 1] };
  const tail = whole || sorted.length < 40 ? 0 : 0.02;
  const ends = (some) => [tail, 1 - tail].map((q) => some[Math.round(q * (some.length - 1))]);
  const positive = sorted.filter((value) => value > 0);
  const [least, most] = ends(positive);
  const log = mayBeLog && positive.length > 0.9 * sorted.length && most > 20 * least;
  if (log) sorted = positive.map(Math.log10);
  let [low, high] = ends(sorted);
  const spare = (high - low) / 2 || Infinity;
  [low, high] = [Math.max(low - spare, sorted[0]), Math.min(high + spare, sorted.at(-1))];
  const margin = 0.06 * (high - low || Math.abs(high) || 1);
  return { type: log ? "log" : "linear", range: [low - margin, high + margin] };
}

/** A function from a value to its share of the way along an axis of plotly's. */
function along({ type, range }) {
  // Plotly leaves off the end of a time where it is zero.
  const padded = (text) => `${text}${" 00:00".slice(text.length - 10)}`;
  const seconds = (text) => Date.parse(`${padded(text).replace(" ", "T")}Z`) / 1000;
  const [low, high] = type === "date" ? range.map(seconds) : range;
  return (value) => ((type === "log" ? Math.log10(value) : value) - low) / (high - low);
}

const axisId = (k) => (k ? k + 1 : "");
const within = (share) => share >= 0 && share <= 1;

class Panels {
  /** `events` has `choose(row)`, `zoomOut()`, `name(row)` and `favoured(row)`. */
  constructor(target, events) {
    Object.assign(this, { target, events });
    this.marks = target.parentElement.appendChild(element("div", { id: "marks" }));
  }

  /** `across` and `panels` have `values` by row and an `axis`; `groups` have `rows` and a look. */
  async show(across, panels, groups) {
    Object.assign(this, { across, panels, groups });
    const count = groups.reduce((sum, { rows }) => sum + rows.length, 0);
    this.painted = count * panels.length > MOST_IN_SVG;
    this.size = count < 100 ? 9 : count < 1000 ? 5 : count < 10000 ? 3 : 2;
    const layout = {
      height: MARGIN.t + MARGIN.b + PANEL_HEIGHT * panels.length,
      margin: MARGIN,
      hovermode: false,
      xaxis: { ...across.axis, anchor: `y${axisId(panels.length - 1)}` },
    };
    panels.forEach(({ axis }, k) => {
      const domain = [1 - (k + 1) / panels.length, 1 - (k + 0.14) / panels.length];
      layout[`yaxis${axisId(k)}`] = { ...axis, domain, nticks: 5 };
    });
    const traces = panels.flatMap((panel, k) => groups.map((group) => this.trace(panel, k, group)));
    const home = { name: "Zoom out", icon: Plotly.Icons.home, click: this.events.zoomOut };
    const config = { doubleClick: false, modeBarButtons: [["zoom2d", "pan2d", home, "toImage"]] };
    await draw(this.target, traces, { ...layout, ...this.overlays(layout) }, config);
    this.listen();
    this.mark(this.row);
  }

  trace({ values }, k, { rows, color, symbol }) {
    const some = this.painted ? [] : rows.filter((row) => Number.isFinite(values[row]));
    const place = this.across.axis.type === "date" ? clock : Number;
    return {
      x: some.map((row) => place(this.across.values[row])),
      y: some.map((row) => values[row]),
      yaxis: `y${axisId(k)}`,
      mode: "markers",
      marker: { color, symbol, size: this.size, opacity: 0.8 },
    };
  }

  /** For each panel its box in pixels, and a row's place in it from 0 to 1. */
  frames(layout = this.target.layout) {
    const width = this.target.clientWidth - MARGIN.l - MARGIN.r;
    const [tall, right] = [PANEL_HEIGHT * this.panels.length, along(layout.xaxis)];
    return this.panels.map(({ values }, k) => {
      const axis = layout[`yaxis${axisId(k)}`];
      const [[low, high], up] = [axis.domain, along(axis)];
      const [x, y] = [(row) => right(this.across.values[row]), (row) => 1 - up(values[row])];
      const [height, top] = [tall * (high - low), MARGIN.t + tall * (1 - high)];
      return { values, x, y, width, height, top, low, high };
    });
  }

  /** What depends on the zoom: the painted points, and the counts of those off the scale. */
  overlays(layout) {
    const frames = this.frames(layout);
    const paper = { xref: "paper", yref: "paper" };
    const corner = { x: 1, xanchor: "right", yanchor: "bottom", showarrow: false };
    const font = { size: 10, color: "#6B7280" };
    return {
      annotations: frames.map((frame) => ({
        ...paper,
        ...corner,
        font,
        y: frame.high,
        text: this.unseen(frame),
      })),
      images: (this.painted ? frames : []).map((frame) => ({
        ...paper,
        source: this.paint(frame),
        sizing: "stretch",
        x: 0,
        y: frame.high,
        sizex: 1,
        sizey: frame.high - frame.low,
      })),
    };
  }

  unseen({ values, x, y }) {
    const counts = { "off scale": 0, infinite: 0 };
    for (const { rows } of this.groups) {
      for (const row of rows) {
        if (within(y(row)) || Number.isNaN(values[row]) || !within(x(row))) continue;
        counts[Number.isFinite(values[row]) ? "off scale" : "infinite"]++;
      }
    }
    const some = Object.entries(counts).filter(([, count]) => count);
    return some.map(([what, count]) => `${grouped(count)} ${what}`).join(", ") || " ";
  }

  paint({ x, y, width, height }) {
    const ratio = Math.min(devicePixelRatio, 2);
    const canvas = element("canvas", { width: width * ratio, height: height * ratio });
    const pen = canvas.getContext("2d", { willReadFrequently: true });
    const visible = (row) => within(x(row)) && within(y(row));
    const inView = this.groups.map(({ rows }) => rows.filter(visible));
    const count = inView.reduce((sum, rows) => sum + rows.length, 0);
    const size = ratio * (count < 300 ? 6 : count < 2000 ? 4 : count < 10000 ? 3 : 2);
    pen.globalAlpha = count < 2000 ? 0.75 : count < 10000 ? 0.5 : 0.35;
    inView.forEach((rows, k) => {
      pen.fillStyle = this.groups[k].color;
      for (const row of rows) {
        const [left, top] = [x(row) * canvas.width, y(row) * canvas.height];
        if (size <= 2 * ratio) {
          pen.fillRect(Math.round(left - size / 2), Math.round(top - size / 2), size, size);
        } else {
          pen.beginPath();
          pen.arc(left, top, size / 2, 0, 2 * Math.PI);
          pen.fill();
        }
      }
    });
    return canvas.toDataURL();
  }

  /** The row under the pointer, if any. */
  nearest({ clientX, clientY, target }) {
    const box = this.target.getBoundingClientRect();
    const [left, down] = [clientX - box.left - MARGIN.l, clientY - box.top];
    const frame = this.frames().find(({ top, height }) => within((down - top) / height));
    if (!frame || !within(left / frame.width) || target.closest(".modebar")) return undefined;
    let [best, least] = [undefined, REACH];
    for (const { rows } of this.groups) {
      for (const row of rows) {
        const aside = frame.x(row) * frame.width - left;
        if (Math.abs(aside) > REACH || !within(frame.y(row))) continue;
        const gap = Math.hypot(aside, frame.top + frame.y(row) * frame.height - down);
        const cost = gap - (this.painted && this.events.favoured(row) ? FAVOUR : 0);
        if (cost < least) [best, least] = [row, cost];
      }
    }
    return best;
  }

  /** Ring the chosen row in each panel, and more lightly the one under the pointer. */
  mark(row, hovered) {
    this.row = row;
    if (!this.listening) return;
    const rings = (row, className) =>
      this.frames()
        .filter(({ x, y }) => within(x(row)) && within(y(row)))
        .map(({ x, y, width, height, top }) => {
          const style = `left:${MARGIN.l + x(row) * width}px;top:${top + y(row) * height}px`;
          return element("i", { className, style });
        });
    this.marks.replaceChildren(...rings(row, "chosen"), ...rings(hovered, "hovered"));
    this.target.title = hovered === undefined ? "" : this.events.name(hovered);
    this.target.classList.toggle("pointing", hovered !== undefined);
  }

  listen() {
    if (this.listening) return;
    this.listening = true;
    const { target, events } = this;
    target.addEventListener("mousemove", (event) => this.mark(this.row, this.nearest(event)));
    target.addEventListener("mouseleave", () => this.mark(this.row));
    target.addEventListener("click", (event) => {
      const row = this.nearest(event);
      if (row !== undefined) events.choose(row);
    });
    target.on("plotly_doubleclick", events.zoomOut);
    target.on("plotly_relayout", (changes) => {
      const keys = Object.keys(changes);
      if (!keys.some((key) => /range|autosize/.test(key))) return;
      if (keys.some((key) => key.startsWith("xaxis.range"))) {
        this.zoom = [...target.layout.xaxis.range];
      }
      Plotly.relayout(target, this.overlays(target.layout));
      this.mark(this.row);
    });
  }
}
