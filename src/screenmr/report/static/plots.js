// Drawing with Plotly: text that fits, on a screen of any width and on paper.
"use strict";

const COLOURS = { valid: "#0072B2", ordinary: "#D55E00", green: "#009E73", purple: "#CC79A7", grey: "#66717d", pale: "#b9c1ca", ink: "#1c2530" };
const FONT = "Helvetica, Arial, sans-serif";
// The pixels across a printed plot, which report.css scales to the paper: by about 0.9 on A4 or Letter.
const PAPER_WIDTH = 800;
// A saved plot spans a journal's two columns. At 96 pixels an inch, its text of 11 to 14 pixels is 8 to 10.5 points.
const [JOURNAL_MM, JOURNAL_WIDTH] = [180, 680];

const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, font = "12px") {
  ruler.font = `${font} ${FONT}`;
  return ruler.measureText(text).width;
}

// The text, cut short if it is wider than `room` pixels.
function fitted(text, room, font) {
  let length = text.length;
  while (length > 1 && textWidth(shortened(text, length), font) > room) length--;
  return shortened(text, length);
}

// Plotly's markup, broken at spaces into lines of at most `room` pixels.
function wrapped(markup, room, font) {
  const lines = [];
  for (const word of markup.split(" ")) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && textWidth(longer.replace(/<.*?>/g, ""), font) <= room) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines.join("<br>");
}

// The labels that have room along an axis, the earlier ones first. Each has a `centre` and a `size` in pixels.
function spacedOut(labels) {
  const kept = [];
  for (const label of labels) {
    if (kept.every((other) => Math.abs(other.centre - label.centre) >= (other.size + label.size) / 2)) kept.push(label);
  }
  return kept;
}

function plotTitle(text, room) {
  return { text: escaped(fitted(text, room, "13px")), x: 0, xref: "paper", font: { size: 13 } };
}

function axis(title, settings = {}) {
  return {
    title: { text: title, standoff: 8 },
    automargin: true,
    zeroline: false,
    showline: true,
    linecolor: COLOURS.pale,
    gridcolor: "#eef1f4",
    exponentformat: "power",
    ...settings,
  };
}

function verticalLine(x, dash) {
  return { type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, layer: "below", line: { color: COLOURS.grey, width: 1, dash } };
}

function horizontalLine(y, dash) {
  return { type: "line", y0: y, y1: y, xref: "paper", x0: 0, x1: 1, layer: "below", line: { color: COLOURS.grey, width: 1, dash } };
}

function fullLayout(own, width) {
  const layout = {
    width,
    height: 380,
    margin: { l: 10, r: 12, t: 28, b: 10 },
    font: { family: FONT, size: 12, color: COLOURS.ink },
    hovermode: "closest",
    // On a touch screen a drag should scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    legend: { orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom" },
    ...own,
  };
  // A title is centred on its axis, which the other axis's labels push aside.
  const rooms = { xaxis: width - (layout.yaxis.visible === false ? 30 : 130), yaxis: layout.height - 130 };
  for (const [name, room] of Object.entries(rooms)) {
    const { title } = layout[name];
    if (title) title.text = wrapped(title.text, room, `${title.font?.size ?? 14}px`);
  }
  return layout;
}

function saveFile(parts, type, download) {
  const href = URL.createObjectURL(new Blob(parts, { type }));
  element("a", "", { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

async function saveSvg({ traces, layout, name }) {
  const { width, height } = layout;
  const text = await Plotly.toImage({ data: traces, layout }, { format: "svg", width, height, imageDataOnly: true });
  const svg = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.setAttribute("width", `${JOURNAL_MM}mm`);
  svg.setAttribute("height", `${((JOURNAL_MM * height) / width).toFixed(2)}mm`);
  const stem = name.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "").slice(0, 120);
  saveFile([new XMLSerializer().serializeToString(svg)], "image/svg+xml", `${stem}.svg`);
}

// Draw into the element `id`, if the page has it. `figure(width)` gives {traces, layout, name}, and `partial` if it lacks
// pairs that are not yet loaded.
// The reader's zoom, and the series hidden from the legend, are part of the view.
function draw(id, figure) {
  const plot = byId(id);
  if (!plot) return null;
  const [zoomKey, hiddenKey] = [`${id}-zoom`, `${id}-hide`];
  let printing = false;

  const asViewed = (width) => {
    const drawn = figure(width);
    const layout = fullLayout(drawn.layout, width);
    const zoom = (VIEW.get(zoomKey) ?? "").split("_").map(Number);
    if (zoom.length === 4 && zoom.every(Number.isFinite)) [layout.xaxis.range, layout.yaxis.range] = [zoom.slice(0, 2), zoom.slice(2)];
    const hidden = (VIEW.get(hiddenKey) ?? "").split("_");
    for (const trace of drawn.traces) if (trace.name && hidden.includes(trace.name)) trace.visible = "legendonly";
    return { ...drawn, layout };
  };
  const redraw = () => {
    const width = printing ? PAPER_WIDTH : plot.clientWidth;
    const { traces, layout } = asViewed(width);
    // Plotly's own double click goes back to the axes of the first figure that the element held.
    Plotly.react(plot, traces, layout, { displayModeBar: false, showTips: false, doubleClick: false });
    // No script is told the paper's size, so the styles must be able to scale the drawing.
    for (const layer of plot.querySelectorAll(".main-svg")) layer.setAttribute("viewBox", `0 0 ${width} ${layout.height}`);
    plot.style.setProperty("--width", width);
    plot.style.setProperty("--height", layout.height);
  };
  const showWhole = () => {
    remember({ [zoomKey]: null });
    redraw();
  };
  redraw();

  plot.on("plotly_doubleclick", () => requestAnimationFrame(showWhole));
  plot.on("plotly_relayout", (changes) => {
    if (!Object.keys(changes).some((key) => key.includes(".range"))) return;
    const limits = [...plot.layout.xaxis.range, ...plot.layout.yaxis.range];
    remember({ [zoomKey]: limits.map((limit) => Number(limit.toPrecision(6))).join("_") });
  });
  plot.on("plotly_restyle", () => {
    const hidden = plot.data.filter((trace) => trace.visible === "legendonly");
    remember({ [hiddenKey]: hidden.map((trace) => trace.name).join("_") || null });
  });
  new ResizeObserver(() => !printing && plot.clientWidth !== plot.layout.width && requestAnimationFrame(redraw)).observe(plot);
  for (const event of ["beforeprint", "afterprint"]) {
    addEventListener(event, () => {
      printing = event === "beforeprint";
      redraw();
    });
  }

  const save = element("button", "Save SVG", { type: "button", className: "save" });
  save.addEventListener("click", async () => {
    if (figure(JOURNAL_WIDTH).partial) await whenAllLoaded();
    saveSvg(asViewed(JOURNAL_WIDTH));
  });
  plot.after(save);
  return { plot, redraw, showWhole };
}
