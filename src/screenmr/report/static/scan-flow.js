// The flow from all pairs to the findings: a box for each stage, and between them a box of those that went no further.
"use strict";

function flowDiagram(width) {
  const [LINE, PAD, GAP] = [16, 8, 14];
  const across = Math.min(width, JOURNAL_WIDTH) - 2;
  const [stageWidth, spine, asideLeft] = [Math.max(0.42 * across, 200), 0.1 * across, 0.2 * across];
  const [shapes, annotations] = [[], []];
  let y = 1;
  const box = (texts, left, right, fillcolor, color) => {
    const text = texts.map((one) => wrapped(one, right - left - 2 * PAD - 8)).join("<br>");
    const height = LINE * text.split("<br>").length + 2 * PAD;
    shapes.push({ type: "rect", x0: left, x1: right, y0: y, y1: y + height, fillcolor, line: { color, width: 1 }, layer: "below" });
    annotations.push({ text, x: left + PAD, y: y + height / 2, xanchor: "left", align: "left", showarrow: false, borderpad: 0 });
    y += height;
    return y - height / 2;
  };
  const arrow = (ax, ay, x, y) => annotations.push({ text: "", ax, ay, axref: "x", ayref: "y", x, y, arrowhead: 2, arrowwidth: 1.2, arrowcolor: COLOURS.grey });
  DATA.flow.forEach(({ text, pairs, leaving }, i) => {
    const last = i === DATA.flow.length - 1;
    box([text, `<b>${integer(pairs)}</b>`], 1, stageWidth, last ? "#e8f2f9" : "#fff", last ? COLOURS.valid : COLOURS.ink);
    if (last) return;
    const from = y;
    y += GAP;
    if (leaving.length) {
      const middle = box(leaving.map(([words, count]) => `<b>${integer(count)}</b> ${words}`), asideLeft, across, "#f4f6f8", COLOURS.pale);
      arrow(spine, middle, asideLeft, middle);
    }
    y += GAP;
    arrow(spine, from, spine, y);
  });
  const height = Math.ceil(y) + 2;
  const pixels = (range) => ({ visible: false, fixedrange: true, range });
  return {
    name: "flow of pairs",
    traces: [],
    layout: { height, margin: { l: 0, r: 0, t: 0, b: 0 }, xaxis: pixels([0, width]), yaxis: pixels([height, 0]), shapes, annotations },
  };
}

draw("flow-plot", flowDiagram);
