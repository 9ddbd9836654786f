// The data that packing.py packed, and the rows of a table of fits within it.

/** Floats that are stored as planes of bytes, and put together only when asked for. */
class Packed {
  constructor(bytes, [offset, width, length]) {
    Object.assign(this, { width, length, planes: bytes.subarray(offset) });
  }

  slice(start = 0, end = this.length) {
    const { width, length, planes } = this;
    const bytes = new Uint8Array((end - start) * width);
    for (let plane = 0; plane < width; plane++) {
      for (let k = start; k < end; k++) {
        bytes[(k - start) * width + plane] = planes[plane * length + k];
      }
    }
    return new (width === 4 ? Float32Array : Float64Array)(bytes.buffer);
  }

  at(k) {
    return this.slice(k, k + 1)[0];
  }

  get all() {
    return (this.whole ??= this.slice());
  }
}

async function unpack(base64) {
  const text = atob(base64);
  const zipped = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) zipped[k] = text.charCodeAt(k);
  const stream = new Response(zipped).body.pipeThrough(new DecompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const end = 4 + new DataView(bytes.buffer).getUint32(0, true);
  const arrays = bytes.subarray(end);
  return JSON.parse(new TextDecoder().decode(bytes.subarray(4, end)), (_, value) =>
    value?.packed ? new Packed(arrays, value.packed) : value,
  );
}

/** A table of fits. A row is a position among those that the page holds. */
class Fits {
  constructor(data) {
    Object.assign(this, data);
    this.embedded = new Map(data.points.rows.map((row, place) => [row, place]));
    this.worstFirst = new Array(data.count);
    data.rank.all.forEach((rank, row) => (this.worstFirst[rank] = row));
  }

  text(column, row) {
    const texts = this.texts[column];
    const code = texts?.codes.all[row];
    return texts?.kinds ? (texts.kinds[code] ?? "") : String(code ?? "");
  }

  number(column, row) {
    return this.columns[column]?.values.at(row) ?? NaN;
  }

  /** A function that says whether a row's text passes `test`, which runs once for each text. */
  where(column, test) {
    const { codes, kinds } = this.texts[column];
    const [all, passes] = [codes.all, kinds?.map(test)];
    return kinds ? (row) => passes[all[row]] ?? test("") : (row) => test(String(all[row]));
  }

  flags(row) {
    return this.text("flags", row).split(";").filter(Boolean);
  }

  /** In a table that mixes them, a unit is "A or A/cm²", and a row has one of the two. */
  unit(unit, row) {
    return unit.split(" or ").at(this.flags(row).includes("per_cm2") ? -1 : 0);
  }

  name(row) {
    const search = this.text("search", row);
    const run = search && `, ${search} run ${this.text("run", row)}`;
    return `${this.text("source", row)}, curve ${this.text("curve_id", row)}${run}`;
  }

  /** The RMSE, as a share of Isc where there is one. */
  error(row) {
    const [relative, rmse] = [this.number("relative_error", row), this.number("rmse", row)];
    if (Number.isFinite(relative)) return `${spell(relative, relative < 99 ? 2 : 4)}%`;
    const unit = this.unit(this.labels.current.unit, row);
    return Number.isFinite(rmse) ? `${spell(rmse, 2)} ${unit}` : "";
  }

  /** The row's points as {v, i, residual, leftOut}, if the page holds them. */
  measured(row) {
    const place = this.embedded.get(row);
    if (place === undefined) return [];
    const { offsets, voltage, current, residual, leftOut } = this.points;
    const [v, i, r, out] = [voltage, current, residual, leftOut].map((packed) =>
      packed.slice(offsets[place], offsets[place + 1]),
    );
    return Array.from(v, (_, k) => ({ v: v[k], i: i[k], residual: r[k], leftOut: out[k] > 0 }));
  }

  /** The fitted curve as {v, i}: at the points used, and at the stored samples where those lack. */
  fitted(row) {
    const { shares, reach, current } = this.lines;
    const currents = current.slice(row * shares.length, (row + 1) * shares.length);
    let line = shares.map((share, k) => ({ v: share * reach.at(row), i: currents[k] }));
    const used = this.measured(row).filter((p) => !p.leftOut && Number.isFinite(p.residual));
    if (used.length) {
      const [low, high] = extent(used.map((point) => point.v));
      const end = Math.max(high, Math.min(this.number("v_oc", row), 1.5 * high)) * (1 + 1e-4);
      const near = (high - low) / 100;
      line = line.filter(({ v }) => v <= end && !used.some((p) => Math.abs(p.v - v) < near));
      line.push(...used.map(({ v, i, residual }) => ({ v, i: i - residual })));
    }
    return line.filter(({ i }) => Number.isFinite(i)).sort((a, b) => a.v - b.v);
  }
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

function spell(value, digits = 4) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "" : `${value < 0 ? "-" : ""}∞`;
  const size = Math.abs(value);
  const plain = size === 0 || (size >= 1e-3 && size < 1e6);
  return plain ? String(Number(value.toPrecision(digits))) : value.toExponential(digits - 1);
}

const grouped = (count) => count.toLocaleString("en-US");

/** Seconds from 1970 as text, since plotly would move a number to the zone of the browser. */
const clock = (seconds) =>
  Number.isFinite(seconds)
    ? new Date(1000 * seconds).toISOString().slice(0, -5).replace("T", " ")
    : null;
