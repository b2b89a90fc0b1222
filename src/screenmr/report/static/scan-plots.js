// The plots of the scan's page.
"use strict";

const MOST_POINTS = 800;
const PHENOME_MARGINS = 90; // pixels beside the plotting area, at most
const LOG_P = "−log<sub>10</sub> p";
// A legend that only explains: a click on it hides nothing.
const KEY = { orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom", itemclick: false, itemdoubleclick: false };
const KINDS = [
  { name: "Not significant", colour: COLOURS.grey, symbol: "circle-open", has: (row) => !PAIRS.significant[row] && !isLost(row) },
  { name: "Ordinary test only", colour: COLOURS.ordinary, symbol: "x", has: isLost },
  { name: "Significant", colour: COLOURS.valid, symbol: "circle", has: (row) => PAIRS.significant[row] === 1 },
];

// A few p-values of 1e-100 would flatten the rest, so a long axis is compressed as it rises.
function logPScale(largest) {
  if (largest <= 12) return { at: (value) => value, top: Math.max(largest, 2) * 1.1, ticks: {}, note: "" };
  const at = (value) => Math.asinh(value / 3);
  const steps = largest > 2000 ? [1] : largest > 150 ? [1, 3] : [1, 2, 5];
  const values = [0, ...[0, 1, 2, 3, 4, 5, 6].flatMap((exponent) => steps.map((step) => step * 10 ** exponent))];
  return { at, top: at(largest) * 1.08, ticks: { tickvals: values.map(at), ticktext: values.map(String) }, note: " (compressed)" };
}

// Keep one point in each cell of a grid, coarsened until few enough remain. x and y run from 0 to 1.
function thinned(rows, x, y) {
  for (let cells = 400; rows.length > MOST_POINTS; cells = Math.ceil(cells / 1.5)) {
    const taken = new Uint8Array((cells + 1) ** 2);
    rows = rows.filter((row) => {
      const cell = Math.round(x(row) * cells) * (cells + 1) + Math.round(y(row) * cells);
      const free = !taken[cell];
      taken[cell] = 1;
      return free;
    });
  }
  return Array.from(rows);
}

function pairTrace(kind, rows, x, y, marker) {
  const hover = (row) =>
    `${escaped(nameOf(row))}<br>${effectOf(row)}<br>` +
    `Valid p ${pValue(PAIRS.neg_log10_p[row])}, ordinary p ${pValue(PAIRS.log_p_naive[row])}` +
    (reasonOf(row) ? `<br>Not significant ${reasonOf(row)}` : "");
  return {
    name: kind.name, mode: "markers", x: rows.map(x), y: rows.map(y), customdata: rows, cliponaxis: false,
    marker: { color: kind.colour, size: 8, symbol: kind.symbol, ...marker },
    hovertext: rows.map(hover), hoverinfo: "text",
  };
}

function openOnClick({ plot }) {
  plot.on("plotly_click", ({ points }) => {
    const page = pageOf(points[0].customdata);
    if (page) location.href = withWayBack(page, plot);
  });
}

// Outcomes side by side by category, at positions from 0 to 1. A category's width goes with the square root
// of its size, so that thousands of imaging traits do not crowd out a dozen diseases.
function phenomeLayout() {
  const groups = new Map(CATEGORIES.map((category) => [category, []]));
  for (const trait of OUTCOMES) groups.get(trait.category).push(trait);
  const total = [...groups.values()].reduce((sum, traits) => sum + Math.sqrt(traits.length), 0);
  const position = new Float64Array(OUTCOMES.length);
  let to = 0;
  const bands = [...groups].map(([category, traits]) => {
    const [from, width] = [to, Math.sqrt(traits.length) / total];
    traits.sort(byLabel).forEach((trait, i) => (position[trait.code] = from + width * (0.02 + (0.96 * (i + 0.5)) / traits.length)));
    to += width;
    return { label: category || (groups.size > 1 ? "Other" : "Outcomes"), from, to };
  });
  return { position, bands };
}

// Name the strongest results, each on whichever side is clear of their points and of the other names.
function phenomeLabels(rows, x, y, top, width) {
  const pixel = 1 / (width - PHENOME_MARGINS);
  const strongest = Array.from(rows.slice(0, 40));
  const taken = strongest.map((row) => ({ from: x(row) - 4 * pixel, to: x(row) + 4 * pixel, y: y(row) }));
  const clear = (box) =>
    box.from > 0 && box.to < 1 && !taken.some((other) => other.from < box.to && box.from < other.to && Math.abs(other.y - box.y) < 0.05 * top);
  const notes = [];
  for (const row of strongest) {
    const text = shortened(outcomeOf(row).label, 26);
    const [near, far] = [6 * pixel, (textWidth(text, "11px") + 12) * pixel];
    const box = [
      { from: x(row) + near, to: x(row) + far, y: y(row), side: { xanchor: "left", xshift: 6 } },
      { from: x(row) - far, to: x(row) - near, y: y(row), side: { xanchor: "right", xshift: -6 } },
    ].find(clear);
    if (!box || notes.length === 12) continue;
    taken.push(box);
    notes.push({ text: escaped(text), x: x(row), y: y(row), showarrow: false, font: { size: 11 }, ...box.side });
  }
  return notes;
}

// Name the categories, or the outcomes if there are only a few, at the least slant at which all the names fit.
// Where even upright names would overlap, the narrowest categories go without.
function phenomeTicks({ position, bands }, width) {
  const names = bands.length === 1 && OUTCOMES.length <= width / 14
    ? OUTCOMES.map((trait) => ({ at: position[trait.code], text: trait.label }))
    : [...bands].sort((a, b) => b.to - b.from - (a.to - a.from)).map((band) => ({ at: (band.from + band.to) / 2, text: band.label }));
  const room = width - PHENOME_MARGINS;
  const labels = names.map(({ at, text }) => ({ at, text: shortened(text, 24), centre: at * room }));
  const sizes = [[0, (label) => textWidth(label.text, "11px") + 8], [-35, () => 22], [-90, () => 10]].filter(([angle]) => angle !== -35 || width >= 600);
  const slants = sizes.map(([tickangle, size]) => ({ tickangle, kept: spacedOut(labels.map((label) => ({ ...label, size: size(label) }))) }));
  const { tickangle, kept } = slants.find((slant) => slant.kept.length === labels.length) ?? slants.at(-1);
  kept.sort((a, b) => a.at - b.at);
  return { tickangle, tickvals: kept.map(({ at }) => at), ticktext: kept.map(({ text }) => escaped(text)), tickfont: { size: 11 }, ticklabeloverflow: "allow" };
}

function phenome(exposure, { position, bands }, width) {
  const rows = rowsWhere((row) => PAIRS.exposure[row] === exposure.code);
  const tested = rows.filter(isTested);
  const scale = logPScale(tested.length ? PAIRS.neg_log10_p[tested[0]] : 0);
  const x = (row) => position[PAIRS.outcome[row]];
  const y = (row) => scale.at(PAIRS.neg_log10_p[row]);
  const traces = KINDS.map((kind, i) => {
    const some = thinned(tested.filter(kind.has), x, (row) => y(row) / scale.top);
    const style = ["-open", "-open-dot", ""][i];
    const symbol = some.map((row) => `triangle-${PAIRS.beta[row] < 0 ? "down" : "up"}${style}`);
    return pairTrace(kind, some, x, y, { symbol, size: i ? 11 : 8, line: { width: i === 1 ? 2 : 1, color: kind.colour } });
  });
  const untested = thinned(rows.filter((row) => !isTested(row)), x, () => 0);
  const floor = {
    name: "Not tested", mode: "markers", x: untested.map(x), y: untested.map(() => 0), hoverinfo: "text",
    marker: { color: COLOURS.pale, size: 4 },
    hovertext: untested.map((row) => `${escaped(outcomeOf(row).label)}: ${statusOf(row)}`),
  };
  const ticks = phenomeTicks({ position, bands }, width);
  const shade = (band) => ({ type: "rect", x0: band.from, x1: band.to, yref: "paper", y0: 0, y1: 1, fillcolor: "rgba(102,113,125,0.07)", line: { width: 0 }, layer: "below" });
  return {
    name: `${exposure.name} phenome`,
    partial: !allLoaded(),
    traces: [floor, ...traces],
    layout: {
      height: 400 + Math.round(-1.5 * ticks.tickangle),
      showlegend: true,
      title: plotTitle(exposure.label, width - PHENOME_MARGINS),
      xaxis: axis("", { range: [0, 1], showgrid: false, ...ticks }),
      yaxis: axis(`Valid ${LOG_P}${scale.note}`, { range: [-0.03 * scale.top, scale.top], ...scale.ticks }),
      shapes: bands.filter((_, i) => i % 2).map(shade),
      annotations: phenomeLabels(tested.filter((row) => PAIRS.significant[row] || isLost(row)), x, y, scale.top, width),
    },
  };
}

function comparison() {
  const scale = logPScale(Math.max(DATA.qq.ordinary[0], DATA.qq.valid[0]));
  const x = (row) => scale.at(PAIRS.log_p_naive[row]);
  const y = (row) => scale.at(PAIRS.neg_log10_p[row]);
  const settings = () => ({ range: [0, scale.top], ...scale.ticks });
  const some = (kind) => thinned(rowsWhere(kind.has, PAIR_DATA.tested), (row) => x(row) / scale.top, (row) => y(row) / scale.top);
  return {
    name: "ordinary against valid p-values",
    partial: !allLoaded(),
    traces: KINDS.map((kind) => pairTrace(kind, some(kind), x, y, { size: 7 })),
    layout: {
      showlegend: true,
      xaxis: axis(`Ordinary ${LOG_P}${scale.note}`, settings()),
      yaxis: axis(`Valid ${LOG_P}${scale.note}`, settings()),
      shapes: [{ type: "line", x0: 0, y0: 0, x1: scale.top, y1: scale.top, layer: "below", line: { color: COLOURS.pale, width: 1 } }],
    },
  };
}

function qq() {
  const { expected, low, high, ordinary, valid } = DATA.qq;
  const scale = logPScale(Math.max(ordinary[0], valid[0], high[0]));
  const curve = (values, settings) => ({ x: expected, y: values.map(scale.at), hoverinfo: "skip", ...settings });
  const line = (values, width, settings) => curve(values, { mode: "lines", showlegend: false, line: { color: COLOURS.grey, width }, ...settings });
  return {
    name: "QQ plot",
    traces: [
      line(low, 0),
      line(high, 0, { fill: "tonexty", fillcolor: "rgba(102,113,125,0.15)" }),
      line(expected, 1),
      curve(ordinary, { name: "Ordinary test", mode: "markers", marker: { color: COLOURS.ordinary, symbol: "x", size: 6 } }),
      curve(valid, { name: "Valid test", mode: "markers", marker: { color: COLOURS.valid, size: 6 } }),
    ],
    layout: {
      xaxis: axis(`Expected ${LOG_P}`, { rangemode: "tozero" }),
      yaxis: axis(`Observed ${LOG_P}${scale.note}`, { range: [0, scale.top], ...scale.ticks }),
    },
  };
}

// List the exposures by their significant pairs among those that `counts` accepts: all, or those that have such a pair.
function fillExposureMenu(menu, counts, { everyone }) {
  const [hits, tested] = [new Uint32Array(EXPOSURES.length), new Set()];
  for (const row of rowsWhere(counts, PAIR_DATA.tested)) {
    hits[PAIRS.exposure[row]] += PAIRS.significant[row];
    tested.add(PAIRS.exposure[row]);
  }
  for (const trait of [...EXPOSURES].sort((a, b) => hits[b.code] - hits[a.code] || byLabel(a, b))) {
    if (everyone || tested.has(trait.code)) addChoice(menu, `${shortened(trait.label, 50)} (${integer(hits[trait.code])} significant)`, trait.code, trait.name);
  }
}

function drawScanPlots() {
  const menu = byId("phenome-exposure");
  fillExposureMenu(menu, isTested, { everyone: true });
  bindMenu(menu, () => drawn.showWhole());
  const layout = phenomeLayout();
  const drawn = draw("phenome-plot", (width) => phenome(EXPOSURES[menu.value], layout, width));
  for (const one of [drawn, draw("comparison-plot", comparison)]) {
    openOnClick(one);
    addEventListener("pairsloaded", one.redraw);
  }
  draw("qq-plot", qq);
}

if (PAIR_DATA.tested) drawScanPlots();
