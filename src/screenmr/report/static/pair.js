// The plots and the variant table of a pair's page.
"use strict";

const STYLES = {
  observational: { colour: COLOURS.grey, symbol: "square" },
  external: { colour: COLOURS.grey, symbol: "square-open" },
  ordinary: { colour: COLOURS.ordinary, symbol: "x", dash: "dash" },
  complete: { colour: COLOURS.ordinary, symbol: "circle-open" },
  others: { colour: COLOURS.ordinary, symbol: "circle" },
  group: { colour: COLOURS.valid, symbol: "square" },
  conditional: { colour: COLOURS.valid, symbol: "diamond-open" },
  valid: { colour: COLOURS.valid, symbol: "diamond", dash: "solid" },
  egger_slope: { colour: COLOURS.purple, dash: "dashdot" },
  weighted_median: { colour: COLOURS.green, dash: "dot" },
};
const MOST_LEFT_OUT = 20;
const variants = { ...DATA.variants, alleles: DATA.variants.alleles.split(" ") };
const numbers = unpack({ type: "float32", data: variants.numbers });
["beta_x", "se_x", "beta_y", "se_y", "loo_beta", "loo_se", "eaf"].forEach((key, i) => {
  variants[key] = Array.from(numbers.subarray(i * variants.id.length, (i + 1) * variants.id.length));
});
const indices = variants.id.map((_, k) => k);

// JSON has no infinity.
const estimated = (line) => line.beta !== null;
for (const line of [...DATA.estimates, ...DATA.groups].filter(estimated)) Object.assign(line, { low: line.low ?? -Infinity, high: line.high ?? Infinity });
const outliers = new Set(variants.outliers);
const rangeOf = (lines) => effectRange([DATA.null, ...lines.flatMap((line) => [line.beta, line.low, line.high])]);

// Labels stand above their intervals, which leaves a narrow screen its whole width for the plot.
// A line without an estimate has its reason in the label.
function forest(lines, name, width) {
  const words = (line) => {
    const why = estimated(line) ? "" : ` · ${line.text}`;
    return escaped(fitted(line.label, width - 30 - textWidth(why), "bold 12px") + why);
  };
  const label = (line, i) => ({
    text: line.kind === "valid" ? `<b>${words(line)}</b>` : words(line),
    xref: "paper", x: 0, xanchor: "left", y: -i, yshift: 16, showarrow: false, bgcolor: "rgba(255,255,255,0.85)",
  });
  const range = rangeOf(lines.filter(estimated));
  return {
    name: `${DATA.name} ${name}`,
    traces: lines.flatMap((line, i) => (estimated(line) ? intervalTraces([line], [-i], range, STYLES[line.kind] ?? {}, 11) : [])),
    layout: {
      height: 70 + 44 * lines.length,
      margin: { l: 4, r: 12, t: 8, b: 10 },
      showlegend: false,
      xaxis: effectAxis(DATA.axis, range, DATA.ratio),
      yaxis: { visible: false, fixedrange: true, range: [0.6 - lines.length, 0.75] },
      shapes: [verticalLine(DATA.null, "dot")],
      annotations: lines.map(label),
    },
  };
}

function ellipse() {
  const { t, z, rho, centre, threshold } = DATA.geometry;
  const angles = Array.from({ length: 121 }, (_, i) => (i * Math.PI) / 60);
  const contour = (mass, name) => {
    const radius = Math.sqrt(-2 * Math.log(1 - mass));
    return {
      x: angles.map((a) => centre + radius * Math.cos(a)),
      y: angles.map((a) => radius * (rho * Math.cos(a) + Math.sqrt(Math.max(1 - rho * rho, 0)) * Math.sin(a))),
      mode: "lines", fill: "toself", fillcolor: "rgba(0,114,178,0.13)", line: { color: COLOURS.valid, width: 1 },
      hoverinfo: "skip", name, showlegend: Boolean(name),
    };
  };
  // A screen passed by dozens of standard errors would squeeze the ellipse to a line.
  const far = Math.min(Math.abs(t), Math.abs(centre)) > threshold + 30;
  const xs = [t - 1, t + 1, centre - 3, centre + 3, ...(far ? [] : [-threshold - 1, threshold + 1])];
  const reach = Math.max(3, DATA.critical + 1);
  const note = { xref: "paper", x: 0, yref: "paper", y: 1, yanchor: "bottom", showarrow: false };
  return {
    name: `${DATA.name} screening`,
    traces: [
      contour(0.95, "Expected under the null"),
      contour(0.5, ""),
      {
        x: [t], y: [z], mode: "markers", name: "This pair", hoverinfo: "text",
        marker: { color: COLOURS.ink, size: 11, line: { color: "#fff", width: 1 } },
        hovertext: `Screen ${number(t)}, MR ${number(z)}`,
      },
    ],
    layout: {
      height: 360,
      xaxis: axis("Screening statistic", { range: [Math.min(...xs), Math.max(...xs)], showgrid: false }),
      yaxis: axis("MR statistic", { range: [Math.min(-reach, 1.1 * z - 0.5), Math.max(reach, 1.1 * z + 0.5)], showgrid: false }),
      shapes: [
        { type: "rect", x0: -threshold, x1: threshold, yref: "paper", y0: 0, y1: 1, fillcolor: "#eceff2", line: { width: 0 }, layer: "below" },
        verticalLine(-threshold, "dot"), verticalLine(threshold, "dot"),
        horizontalLine(-DATA.critical, "dash"), horizontalLine(DATA.critical, "dash"),
      ],
      annotations: [far
        ? { ...note, text: `The threshold is far ${t > 0 ? "left" : "right"}` }
        : { ...note, xref: "x", text: "Screened out" }],
    },
  };
}

function scatter() {
  const sign = variants.beta_x.map((beta) => (beta < 0 ? -1 : 1));
  const x = indices.map((k) => sign[k] * variants.beta_x[k]);
  const bars = (errors) => ({ array: errors.map((se) => DATA.critical * se), color: "rgba(102,113,125,0.3)", thickness: 1, width: 0 });
  const end = Math.max(...indices.map((k) => x[k] + DATA.critical * variants.se_x[k]));
  const slopes = [...DATA.estimates, ...DATA.checks].filter((line) => STYLES[line.kind]?.dash).map((line) => {
    const start = line.kind === "egger_slope" ? DATA.eggerIntercept : 0;
    const { colour, dash } = STYLES[line.kind];
    return {
      x: [0, end], y: [start, start + end * line.beta], mode: "lines", name: line.label.split(",")[0], hoverinfo: "skip",
      line: { color: colour, dash, width: line.kind === "valid" ? 2.5 : 1.5 },
    };
  });
  const title = (what, unit) => `Effect on the ${what}${unit ? ` (${escaped(unit)})` : ""}`;
  const points = {
    x, y: indices.map((k) => sign[k] * variants.beta_y[k]), mode: "markers", showlegend: false,
    marker: { color: COLOURS.ink, size: 6 }, error_x: bars(variants.se_x), error_y: bars(variants.se_y),
    hovertext: variants.id.map(escaped), hoverinfo: "text",
  };
  const far = indices.filter((k) => outliers.has(variants.id[k]));
  const ringed = {
    x: far.map((k) => x[k]), y: far.map((k) => points.y[k]), text: far.map((k) => escaped(shortened(variants.id[k], 20))),
    mode: far.length > 6 ? "markers" : "markers+text", textposition: "top center", name: "Outlier", hoverinfo: "skip", cliponaxis: false,
    marker: { color: COLOURS.ordinary, symbol: "circle-open", size: 13, line: { width: 2 } },
  };
  return {
    name: `${DATA.name} variants`,
    traces: [points, ...slopes, ...(far.length ? [ringed] : [])],
    layout: {
      height: 420,
      xaxis: axis(title("exposure", DATA.units[0])),
      yaxis: axis(title("outcome", DATA.units[1]), { zeroline: true, zerolinecolor: COLOURS.pale }),
    },
  };
}

function leaveOneOut() {
  const line = (label, beta, se) => {
    const [low, high] = [beta - DATA.critical * se, beta + DATA.critical * se];
    return { label, beta, low, high, text: interval(beta, low, high, DATA.ratio) };
  };
  const all = line("All variants", ...DATA.all.map((value) => value ?? NaN));
  const each = indices
    .filter((k) => isNumber(variants.loo_beta[k]) && isNumber(variants.loo_se[k]))
    .map((k) => line(variants.id[k], variants.loo_beta[k], variants.loo_se[k]))
    .sort((a, b) => Math.abs(b.beta - all.beta) - Math.abs(a.beta - all.beta));
  const shown = each.slice(0, MOST_LEFT_OUT).sort((a, b) => a.beta - b.beta);
  const lines = [all, ...shown];
  const range = rangeOf(lines);
  const note = { xref: "paper", x: 1, xanchor: "right", yref: "paper", y: 1, yanchor: "bottom", showarrow: false };
  return {
    name: `${DATA.name} leave one out`,
    traces: [...intervalTraces([all], [0], range, STYLES.ordinary, 10), ...intervalTraces(shown, shown.map((_, i) => i + 1), range, {}, 7)],
    layout: {
      height: Math.min(420, 110 + 30 * lines.length),
      showlegend: false,
      xaxis: effectAxis(DATA.axis, range, DATA.ratio),
      yaxis: axis("", {
        tickvals: lines.map((_, i) => i), ticktext: lines.map((one) => escaped(shortened(one.label, 20))),
        range: [-0.7, lines.length - 0.3], showgrid: false, showline: false, fixedrange: true, tickfont: { size: 11 },
      }),
      shapes: [verticalLine(DATA.null, "dot")],
      annotations: each.length > shown.length ? [{ ...note, text: `The ${shown.length} most influential of ${each.length}` }] : [],
    },
  };
}

function fillVariantTable(table) {
  const effect = (beta) => number(DATA.ratio && isNumber(beta) ? Math.exp(beta) : beta);
  for (const k of indices) {
    const [x, seX, y, seY] = ["beta_x", "se_x", "beta_y", "se_y"].map((key) => variants[key][k]);
    const cells = [
      ...(variants.blocks ? [variants.blocks[k]] : []), number(variants.eaf[k], 2), `${number(x)} (${number(seX, 2)})`, `${number(y)} (${number(seY, 2)})`,
      number((x / seX) ** 2), effect(y / x), effect(variants.loo_beta[k]),
    ];
    const name = element("td", variants.id[k]);
    if (outliers.has(variants.id[k])) name.append(" ", element("span", "outlier", { className: "flag" }));
    table.tBodies[0].insertRow().append(
      name,
      element("td", variants.alleles[k]),
      ...cells.map((text) => element("td", text, { className: "number" })),
    );
  }
}

const main = DATA.estimates.find((line) => line.kind === DATA.answer);
draw("forest-plot", (width) => forest(DATA.estimates, "estimates", width));
draw("groups-plot", (width) => forest([...DATA.groups, main], "by group", width));
draw("ellipse-plot", ellipse);
draw("scatter-plot", scatter);
draw("loo-plot", leaveOneOut);
draw("sensitivity-plot", (width) => forest([...DATA.checks, main], "sensitivity", width));
if (byId("variant-table")) fillVariantTable(byId("variant-table"));
