// The findings as a map of exposures by outcomes. Where traits outnumber the pixels, neighbours share a cell.
"use strict";

const MAP = { nameRoom: 13, leastCell: 4, mostNamedRows: 60, height: 600, mostMarks: 1500 };
// A cell's state is the bitwise OR of its findings'.
const MAP_STATES = [
  { name: "No finding", colour: "#f1f3f6", symbol: "square" },
  { name: PAIR_DATA.null ? "Above the null" : "Raises the outcome", colour: COLOURS.ordinary, symbol: "triangle-up" },
  { name: PAIR_DATA.null ? "Below the null" : "Lowers the outcome", colour: COLOURS.valid, symbol: "triangle-down" },
  { name: "Both directions", colour: COLOURS.ink, symbol: "square" },
];
const stateOf = (row) => (PAIRS.beta[row] > PAIR_DATA.null ? 1 : 2);

// One side of the map: its traits in order, each one's cell, and the names that have room in `pixels`.
function mapSide(traits, counts, pixels, byCategory) {
  const share = Math.ceil(traits.length / Math.floor(pixels / MAP.leastCell)) || 1;
  const cells = Math.max(Math.ceil(traits.length / share), 1);
  const cellOf = new Map(traits.map((trait, i) => [trait.code, Math.floor(i / share)]));
  const bands = [...Map.groupBy(traits, (trait) => trait.category)].map(([category, own]) => (
    { text: category || "Other", from: cellOf.get(own[0].code), to: cellOf.get(own.at(-1).code), weight: own.length }
  ));
  const banded = byCategory && bands.length > 1;
  const names = banded && traits.length * MAP.nameRoom > pixels
    ? bands.map((band) => ({ ...band, at: (band.from + band.to) / 2 }))
    : traits.map((trait) => ({ text: trait.label, at: cellOf.get(trait.code), weight: counts[trait.code] }));
  const placed = names.sort((a, b) => b.weight - a.weight).map((name) => ({ ...name, centre: (name.at * pixels) / cells, size: MAP.nameRoom - 0.5 }));
  const named = spacedOut(placed).sort((a, b) => a.at - b.at);
  return { share, cells, cellOf, named, borders: banded && bands.length <= pixels / 8 ? bands.slice(1).map((band) => band.from - 0.5) : [] };
}

function findingsMap(rows, narrowed, everyTrait, width) {
  const [byExposure, byOutcome] = [EXPOSURES, OUTCOMES].map((traits) => new Uint32Array(traits.length));
  for (const row of rows) [byExposure[PAIRS.exposure[row]]++, byOutcome[PAIRS.outcome[row]]++];
  const place = new Map(CATEGORIES.map((category, i) => [category, i]));
  const exposures = EXPOSURES.filter((trait) => everyTrait || byExposure[trait.code]).sort(byLabel);
  const outcomes = OUTCOMES.filter((trait) => everyTrait || byOutcome[trait.code]).sort((a, b) => place.get(a.category) - place.get(b.category) || byLabel(a, b));

  const cut = (side, room) => side.named.map(({ text }) => fitted(text, room, "11px"));
  const widest = (texts) => Math.max(0, ...texts.map((text) => textWidth(text, "11px")));
  const high = exposures.length <= MAP.mostNamedRows ? Math.max(exposures.length, 1) * (exposures.length <= 25 ? 22 : MAP.nameRoom) : MAP.height;
  const y = mapSide(exposures, byExposure, high, false);
  const yNames = cut(y, Math.min(0.3 * width, 220));
  const left = widest(yNames) + 10;
  const wide = Math.min(width - left - 8, 44 * Math.max(outcomes.length, 1));
  const x = mapSide(outcomes, byOutcome, wide, true);
  const xNames = cut(x, 190);

  const z = Array.from({ length: y.cells }, () => Array(x.cells).fill(0));
  const held = Map.groupBy(rows, (row) => y.cellOf.get(PAIRS.exposure[row]) * x.cells + x.cellOf.get(PAIRS.outcome[row]));
  const hovertext = z.map((line) => line.map(() => "No finding"));
  for (const [cell, own] of held) {
    const [i, j] = [Math.floor(cell / x.cells), cell % x.cells];
    z[i][j] = own.reduce((state, row) => state | stateOf(row), 0);
    hovertext[i][j] = escaped(nameOf(own[0])) + (own.length > 1 ? ` and ${integer(own.length - 1)} more` : "");
  }
  // With room, a finding is a triangle that leads to its page, and otherwise its cell is coloured.
  const cell = Math.min(wide / x.cells, high / y.cells);
  const marked = cell >= 9 && rows.length <= MAP.mostMarks;
  const gap = marked ? 1 : 0;
  const grid = {
    type: "heatmap", z: marked ? z.map((line) => line.map(() => 0)) : z, zmin: 0, zmax: 3, xgap: gap, ygap: gap, showscale: false,
    colorscale: MAP_STATES.map(({ colour }, state) => [state / 3, colour]), ...(marked ? { hoverinfo: "skip" } : { hovertext, hoverinfo: "text" }),
  };
  const key = MAP_STATES.map((kind, state) => {
    if (!marked) return { name: kind.name, x: [null], y: [null], mode: "markers", marker: { color: kind.colour, symbol: "square", size: 11 }, showlegend: z.some((line) => line.includes(state)) };
    const own = rows.filter((row) => stateOf(row) === state);
    return pairTrace(kind, own, (row) => x.cellOf.get(PAIRS.outcome[row]), (row) => y.cellOf.get(PAIRS.exposure[row]), { size: Math.min(0.7 * cell, 12) });
  });
  const side = ({ named }, names, range) => (
    { range, fixedrange: true, showgrid: false, zeroline: false, automargin: false, ticks: "outside", ticklen: 3, tickcolor: COLOURS.pale, tickfont: { size: 11 }, ticklabeloverflow: "allow", tickvals: named.map(({ at }) => at), ticktext: names.map(escaped) }
  );
  const several = (count, noun) => `${integer(count)} ${noun}${count === 1 ? "" : "s"}`;
  const title = wrapped(
    `${several(rows.length, "finding")}${narrowed && ` ${escaped(narrowed)}`}; ${several(exposures.length, "exposure")} (rows) by ${several(outcomes.length, "outcome")}${everyTrait ? "" : " that have one"}` +
      (x.share * y.share > 1 ? `; a cell holds up to ${y.share} by ${x.share}` : ""),
    width - 10,
  );
  const margin = { l: left, r: width - left - wide, t: 12 + 16 * title.split("<br>").length, b: widest(xNames) + (width < 600 ? 100 : 44) };
  return {
    name: "exposures by outcomes",
    traces: [grid, ...key],
    layout: {
      height: Math.ceil(margin.t + high + margin.b), margin: { ...margin, autoexpand: false }, showlegend: true, legend: { ...KEY, xref: "container" },
      xaxis: { ...side(x, xNames, [-0.5, x.cells - 0.5]), tickangle: -90 },
      yaxis: side(y, yNames, [y.cells - 0.5, -0.5]),
      shapes: x.borders.map((at) => ({ ...verticalLine(at), layer: "above", line: { color: COLOURS.pale, width: 1 } })),
      annotations: [{ text: title, xref: "paper", x: 0, xshift: 2 - left, xanchor: "left", yref: "paper", y: 1, yshift: 4, yanchor: "bottom", align: "left", showarrow: false }],
    },
  };
}

// `chosen()` gives the findings to draw, and `narrowing()` says which they are.
function drawMap(chosen, narrowing) {
  const menu = byId("map-traits");
  const choices = [["Those with a finding", "found"], ["All", "all"]];
  if (Math.max(EXPOSURES.length, OUTCOMES.length) <= 30) choices.reverse();
  for (const [text, name] of choices) addChoice(menu, text, name, name);
  bindMenu(menu, () => drawn.redraw());
  const drawn = draw("map-plot", (width) => findingsMap(chosen(), narrowing(), menu.value === "all", width));
  openOnClick(drawn);
  return drawn;
}
