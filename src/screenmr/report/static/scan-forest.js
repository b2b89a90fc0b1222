// The findings' observational and causal estimates in one forest plot, with a panel for each scale.
"use strict";

const FOREST_SERIES = [
  { name: "Observational", of: observationalOf, shift: 0.17, style: { colour: COLOURS.grey, symbol: "square-open" } },
  { name: "Causal (Mendelian randomization)", of: causalOf, shift: -0.17, style: { colour: COLOURS.valid, symbol: "diamond" } },
];
// Differences in several units can share an axis only as SDs, and then only if their null is 0.
const FOREST_PANELS = {
  ratio: "Odds or hazard ratio",
  risk: "Risk difference",
  sd: "SDs of outcome per SD of exposure",
  own: "Difference, in its own units",
};
const panelOf = (row) => (ratioOf(row) ? "ratio" : isDisease(outcomeOf(row)) ? "risk" : PAIR_DATA.null ? "own" : level("scale", row));

function panelTitle(panel, rows) {
  const kinds = ["odds", "hazard"].filter((kind) => rows.some((row) => ratioOf(row) === kind));
  if (panel === "ratio") return `${kinds.join(" or ").replace(/^./, (letter) => letter.toUpperCase())} ratio`;
  const binary = panel === "sd" && rows.some((row) => isDisease(exposureOf(row)));
  return FOREST_PANELS[panel] + (binary ? ", or if exposed" : "") + (panel === "sd" ? " (numbers in own units)" : "");
}

// The pair's name in at most `room` pixels, with the longer of its traits cut first.
function fittedName(row, room, font) {
  const [from, to] = [exposureOf(row).label, outcomeOf(row).label];
  const first = fitted(from, Math.max(0.4 * room, room - textWidth(` → ${to}`, font)), font);
  return fitted(`${first} → ${to}`, room, font);
}

function findingsForest(rows, part, width) {
  const font = "11px";
  const isDoubted = (row) => level("flags", row) !== "";
  // Ratios per unit of several exposures would make those with small units look null.
  const ratios = rows.filter((row) => panelOf(row) === "ratio");
  const mixed = !PAIR_DATA.null && new Set(ratios.map((row) => PAIRS.exposure[row])).size > 1;
  const isPerSd = (row) => mixed && level("scale", row) === "ratio" && !isDisease(exposureOf(row));
  const times = (factor, { beta, low, high }) => ({ beta: beta * factor, low: low * factor, high: high * factor });
  const shown = (row, of) => times(isPerSd(row) ? PAIRS.per_sd[row] : 1, of(row));
  const unit = (row) => (isPerSd(row) ? `${ratioOf(row)} ratio per SD` : shownUnitOf(row));
  const numbers = (row) => FOREST_SERIES.map(({ of }) => (isNumber(of(row).low) ? inWords(row, shown(row, of)) : "withheld") + (of === causalOf && isDoubted(row) ? " †" : ""));
  const widest = (texts, style) => Math.max(0, ...texts.map((text) => textWidth(text, style)));
  const right = widest([`Estimate (${LEVEL} CI)`, ...rows.flatMap(numbers)], `bold ${font}`) + 14;
  const left = Math.min(widest(rows.flatMap((row) => [nameOf(row), unit(row)]), font) + 12, 0.4 * width);
  // On a phone the words stand above their intervals.
  const narrow = width - left - right < 170;
  const domain = narrow ? [0.03, 0.97] : [left / width, 1 - right / width];
  const room = narrow ? width - 8 : left - 10;
  // A name too long for one line takes two.
  const nameLines = (row) => (narrow || textWidth(nameOf(row), font) <= room ? [fittedName(row, room, font)] : [`${fitted(exposureOf(row).label, room - 16, font)} →`, fitted(outcomeOf(row).label, room, font)]);
  const pitch = narrow ? 104 : rows.some((row) => nameLines(row).length > 1) ? 46 : 34;
  const panels = Object.keys(FOREST_PANELS).map((panel) => [panel, rows.filter((row) => panelOf(row) === panel)]).filter(([, own]) => own.length);
  const [AXIS_ROOM, top, bottom] = [narrow ? 76 : 60, 22, narrow ? 52 : 30];
  const inner = Math.max(pitch * rows.length + AXIS_ROOM * panels.length, 30);

  const words = (text, x, y, more) => ({ text, xref: "paper", x, xanchor: "left", y, showarrow: false, align: "left", borderpad: 0, font: { size: 11 }, ...more });
  const heading = (text, x, more) => words(`<b>${text}</b>`, x, 1, { yref: "paper", yanchor: "bottom", yshift: 4, ...more });
  const annotations = [heading(escaped(fitted(rows.length ? `Findings ${part}` : "No finding matches.", width - 8 - (narrow ? 0 : right), `bold ${font}`)), 0)];
  if (rows.some(isDoubted)) annotations.push(words("† A caution applies", 1, 0, { yref: "paper", xanchor: "right", yanchor: "bottom" }));
  if (!narrow && rows.length) annotations.push(heading(`Estimate (${LEVEL} CI)`, 1, { xanchor: "right" }));
  const [traces, shapes, axes] = [[], [], { xaxis: { visible: false }, yaxis: { visible: false } }];
  let used = 0;
  panels.forEach(([panel, own], i) => {
    const suffix = i ? i + 1 : "";
    const [xaxis, yaxis] = [`x${suffix}`, `y${suffix}`];
    const series = FOREST_SERIES.map(({ of }) =>
      own.map((row, k) => {
        const drawn = times(panel === "sd" ? PAIRS.per_sd[row] : 1, shown(row, of));
        return { row, k, label: nameOf(row), ...drawn, text: inWords(row, shown(row, of)) };
      }).filter((line) => isNumber(line.beta) && isNumber(line.low) && isNumber(line.high)),
    );
    // Every estimate is on the axis, and so is every limit that would not squeeze the rest to a point.
    const estimates = [PAIR_DATA.null, ...series.flat().map((line) => line.beta)];
    const [least, most] = [Math.min(...estimates), Math.max(...estimates)];
    const limits = series.flat().flatMap(({ low, high }) => [low < 2 * least - most ? -Infinity : low, high > 2 * most - least ? Infinity : high]);
    const range = effectRange([...estimates, ...limits]);
    FOREST_SERIES.forEach(({ name, shift, style }, s) => {
      const places = series[s].map(({ k }) => (narrow ? -k - 0.3 + shift / 2.2 : -k + shift));
      const [points, ...arrows] = intervalTraces(series[s], places, range, style, 8);
      traces.push(...[{ ...points, name, showlegend: i === 0 }, ...arrows].map((trace) => ({ showlegend: false, ...trace, xaxis, yaxis })));
    });
    own.forEach((row, k) => {
      const [observational, causal] = numbers(row);
      const name = [...nameLines(row).map(escaped), `<span style="fill:${COLOURS.grey}">${escaped(fitted(unit(row), room, font))}</span>`].join("<br>");
      const estimate = `<span style="fill:${COLOURS.grey}">${observational}</span><br><b>${causal}</b>`;
      if (narrow) annotations.push(words(`${name}<br>${estimate}`, 0, 0.17 - k, { yref: yaxis }));
      else annotations.push(words(name, 0, -k, { yref: yaxis }), words(estimate, 1, -k, { yref: yaxis, xanchor: "right", align: "right" }));
      if (k % 2 === 0) shapes.push({ type: "rect", xref: "paper", x0: 0, x1: 1, yref: yaxis, y0: -k - 0.5, y1: -k + 0.5, fillcolor: "#f4f6f8", line: { width: 0 }, layer: "below" });
    });
    shapes.push({ ...verticalLine(PAIR_DATA.null, "dot"), xref: xaxis, yref: `${yaxis} domain` });
    const scale = effectAxis(panelTitle(panel, own), range, panel === "ratio", { domain, anchor: yaxis, fixedrange: true, automargin: false, tickangle: 0, nticks: 6 });
    scale.title.font = { size: 11 };
    if (i) scale.title.text = wrapped(scale.title.text, width - 30, font);
    axes[`xaxis${suffix}`] = scale.tickvals ? thinnedTicks(scale, width * (domain[1] - domain[0])) : scale;
    const height = pitch * own.length;
    axes[`yaxis${suffix}`] = { visible: false, fixedrange: true, anchor: xaxis, range: [0.5 - own.length, 0.5], domain: [1 - (used + height) / inner, 1 - used / inner] };
    used += height + AXIS_ROOM;
  });
  return {
    name: `observational and causal estimates ${part}`,
    traces,
    layout: { height: top + inner + bottom, margin: { l: 2, r: 2, t: top, b: bottom }, showlegend: true, legend: KEY, shapes, annotations, ...axes },
  };
}
