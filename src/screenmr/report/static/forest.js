// Axes and intervals of forest plots. Ratios are plotted as logs, so that no interval can overflow.
"use strict";

// Round ratios between two logs: even steps over a short range, multiples over a long one.
function ratioTicks(low, high) {
  const [from, to] = [Math.exp(low), Math.exp(high)];
  const series = (count, make) => Array.from({ length: count }, (_, i) => make(i)).flat();
  let ticks;
  if (high - low < 1.7) {
    const unit = 10 ** Math.floor(Math.log10((to - from) / 5));
    const step = unit * [1, 2, 5, 10].find((multiple) => multiple * unit >= (to - from) / 6);
    ticks = series(8, (i) => (Math.ceil(from / step) + i) * step);
  } else {
    const decades = Math.ceil((high - low) / Math.LN10 / 5);
    const first = Math.floor(low / Math.LN10 / decades);
    ticks = series(8, (i) => (high - low < 5.5 ? [1, 2, 5] : [1]).map((multiple) => multiple * 10 ** ((first + i) * decades)));
  }
  ticks = ticks.filter((tick) => tick >= from && tick <= to).map((tick) => Number(tick.toPrecision(12)));
  return { tickvals: ticks.map(Math.log), ticktext: ticks.map((tick) => (tick < 1e-3 || tick > 1e5 ? number(tick, 1) : String(tick))) };
}

// A range that holds the finite values, and has room for an arrow on a side where one is infinite.
function effectRange(values) {
  const finite = values.filter(Number.isFinite);
  const [low, high] = [Math.min(...finite), Math.max(...finite)];
  const span = high - low || 1;
  return [low - (values.includes(-Infinity) ? 0.2 : 0.05) * span, high + (values.includes(Infinity) ? 0.2 : 0.05) * span];
}

function effectAxis(title, range, ratio, settings = {}) {
  const ticked = ratio && range[1] - range[0] < 600;
  const text = escaped(ratio && !ticked ? `${title} (log)` : title);
  return axis(text, { ticks: "outside", range, showgrid: false, ...(ticked ? ratioTicks(...range) : {}), ...settings });
}

// Points with their intervals, and an arrow wherever an interval runs beyond `range`.
function intervalTraces(lines, y, range, { colour = COLOURS.grey, symbol = "circle" }, size) {
  const margin = 0.012 * (range[1] - range[0]);
  const within = (value) => Math.min(Math.max(value, range[0] + margin), range[1] - margin);
  const points = {
    x: lines.map((line) => within(line.beta)),
    y,
    mode: "markers",
    marker: { color: colour, symbol, size: lines.map((line) => (within(line.beta) === line.beta ? size : 0)) },
    error_x: {
      array: lines.map((line) => within(line.high) - within(line.beta)),
      arrayminus: lines.map((line) => within(line.beta) - within(line.low)),
      color: colour,
      thickness: size / 6,
      width: 0,
    },
    customdata: lines.map((line) => line.row),
    hovertext: lines.map((line) => `${escaped(line.label)}<br>${line.text}`),
    hoverinfo: "text",
  };
  const ends = lines.flatMap((line, i) => [
    ...(line.low < range[0] ? [[within(line.low), y[i], "triangle-left"]] : []),
    ...(line.high > range[1] ? [[within(line.high), y[i], "triangle-right"]] : []),
  ]);
  const [x, at, arrow] = [0, 1, 2].map((i) => ends.map((end) => end[i]));
  return ends.length ? [points, { x, y: at, mode: "markers", hoverinfo: "skip", marker: { color: colour, symbol: arrow, size: 9 } }] : [points];
}
