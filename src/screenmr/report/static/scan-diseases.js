// One exposure's odds and hazard ratios, by category of disease.
"use strict";

const MOST_DISEASES = 30;
const isRatioResult = (row) => isTested(row) && ratioOf(row);

function followUp(row) {
  const cases = isNumber(PAIRS.n_cases?.[row]) ? integer(PAIRS.n_cases[row]) : "withheld";
  return outcomeOf(row).inYears && isNumber(PAIRS.person_years?.[row])
    ? `${cases} in ${integer(Math.round(PAIRS.person_years[row]))} py`
    : `${cases} of ${integer(PAIRS.n[row])}`;
}

// Every estimate, and every limit but those so far out that they would squeeze the rest to a point.
function diseaseRange(lines) {
  const margins = lines.map((line) => (line.high - line.low) / 2).sort((a, b) => a - b);
  const estimates = [PAIR_DATA.null, ...lines.map((line) => line.beta)];
  const reach = 3 * margins[Math.floor((margins.length - 1) / 2)];
  const [from, to] = [Math.min(...estimates) - reach, Math.max(...estimates) + reach];
  const range = effectRange([...estimates, ...lines.flatMap((line) => [line.low < from ? -Infinity : line.low, line.high > to ? Infinity : line.high])]);
  return [Math.max(range[0], PAIR_DATA.null - Math.log(1000)), Math.min(range[1], PAIR_DATA.null + Math.log(1000))];
}

// Where the columns stand, as shares of the width: the names, the intervals, the estimates in words, and the cases.
// Null if their text would leave the intervals too little room.
function diseaseColumns(rows, headings, width) {
  const widest = (texts, font) => Math.max(0, ...texts.map((text) => textWidth(text, font))) + 14;
  const names = Math.min(widest(rows.map((row) => outcomeOf(row).label)) + 8, 0.27 * width);
  const effects = widest([headings.effect, ...rows.map(effectOf)], "bold 12px");
  const cases = Math.max(widest([headings.cases], "bold 12px"), widest(rows.map(followUp)));
  if (width < 600 || width - names - effects - cases < 170) return null;
  return { domain: [names / width, 1 - (effects + cases) / width], effect: 1 - (effects + cases - 10) / width };
}

// Drop those ticks of a ratio's axis that would collide in `room` pixels, those nearest to 1 last.
function thinnedTicks(axis, room) {
  const scale = room / (axis.range[1] - axis.range[0]);
  const ticks = axis.tickvals.map((at, i) => ({ at, text: axis.ticktext[i], centre: at * scale, size: textWidth(axis.ticktext[i]) + 8 }));
  const kept = spacedOut(ticks.sort((a, b) => Math.abs(a.at) - Math.abs(b.at))).sort((a, b) => a.at - b.at);
  return { ...axis, tickangle: 0, tickvals: kept.map(({ at }) => at), ticktext: kept.map(({ text }) => text) };
}

function diseaseForest(exposure, category, width) {
  const wanted = (row) => PAIRS.exposure[row] === exposure.code && isRatioResult(row) && (category === undefined || outcomeOf(row).category === category);
  const all = Array.from(rowsWhere(wanted, PAIR_DATA.tested));
  const rows = all.slice(0, MOST_DISEASES);
  byId("disease-rest").textContent = !allLoaded() ? "" : !all.length
    ? "No such disease was tested for this exposure."
    : all.length > rows.length ? `These are the ${rows.length} smallest p-values of ${integer(all.length)}; choose a category, or see the table of all pairs.` : "";

  const kinds = ["odds", "hazard"].filter((kind) => rows.some((row) => ratioOf(row) === kind));
  const headings = { effect: "Estimate (CI)", cases: kinds.includes("hazard") ? "Cases (py: person-years)" : "Cases" };
  // The words stand beside each interval where there is room, and otherwise above it, in two lines or three.
  const columns = diseaseColumns(rows, headings, width);
  const narrow = !columns;
  const room = width - (narrow ? 20 : 4);
  const twoLines = rows.every((row) => textWidth(`${effectOf(row)} · ${followUp(row)}`, "bold 11px") <= room);
  const [pitch, domain] = narrow ? [twoLines ? 52 : 74, [0, 1]] : [22, columns.domain];
  const words = (text, x, y, more = {}) => ({ text, xref: "paper", x, xanchor: "left", y, showarrow: false, align: "left", ...more });
  const [lines, places, annotations, shapes] = [[], [], [], []];
  let y = 0;
  for (const group of CATEGORIES) {
    const own = rows.filter((row) => outcomeOf(row).category === group).sort((a, b) => byLabel(outcomeOf(a), outcomeOf(b)));
    if (own.length && (group || CATEGORIES.length > 1)) {
      const height = narrow ? 0.5 : 1;
      y -= height;
      shapes.push({ type: "rect", xref: "paper", x0: 0, x1: 1, y0: y - 0.5, y1: y - 0.5 + height, fillcolor: "#f1f3f6", line: { width: 0 }, layer: "below" });
      annotations.push(words(`<b>${escaped(fitted(group || "Other", room - 8, "bold 12px"))}</b>`, 0, y - 0.5 + height / 2));
    }
    for (const row of own) {
      y -= 1;
      const { label } = outcomeOf(row);
      lines.push({ row, label, ...causalOf(row), text: `${effectOf(row)}, p ${pValue(PAIRS.neg_log10_p[row])}` });
      places.push(narrow ? y - 0.24 : y);
      const effect = PAIRS.significant[row] ? `<b>${effectOf(row)}</b>` : effectOf(row);
      if (narrow) {
        const text = `${escaped(fitted(label, room, "11px"))}<br>${effect}${twoLines ? " · " : "<br>"}${followUp(row)}`;
        annotations.push(words(text, 0, y + 0.19, { font: { size: 11 }, borderpad: 0, bgcolor: "rgba(255,255,255,0.8)" }));
      } else {
        const name = escaped(fitted(label, domain[0] * room - 14));
        annotations.push(words(name, 0, y, { xshift: 8 }), words(effect, columns.effect, y), words(followUp(row), 1, y, { xanchor: "right" }));
      }
    }
  }
  const ratio = `${kinds.join(" or ") || "odds"} ratio`.replace(/^./, (letter) => letter.toUpperCase());
  if (!narrow) annotations.push(words(`<b>${headings.effect}</b>`, columns.effect, 0), words(`<b>${headings.cases}</b>`, 1, 0, { xanchor: "right" }));
  const range = lines.length ? diseaseRange(lines) : [-1, 1];
  const traces = [0, 1].flatMap((significant) => {
    const chosen = (_, i) => PAIRS.significant[lines[i].row] === significant;
    const style = significant ? { colour: COLOURS.valid, symbol: "square" } : { symbol: "square-open" };
    return intervalTraces(lines.filter(chosen), places.filter(chosen), range, style, 8);
  });
  const top = narrow ? -0.5 : 0.5;
  const xaxis = effectAxis(`${ratio}${exposure.unit === "0/1" ? " if exposed" : ` per ${exposure.unit}`}`, range, true, { domain, fixedrange: true });
  return {
    name: `${exposure.name} diseases ${category === undefined ? "" : category || "Other"}`,
    partial: !allLoaded(),
    traces,
    layout: {
      height: 85 + pitch * (top + 0.5 - y),
      margin: { l: 2, r: narrow ? 12 : 2, t: 28, b: 52 },
      showlegend: false,
      title: plotTitle(exposure.label, room),
      xaxis: thinnedTicks(xaxis, room * (domain[1] - domain[0])),
      yaxis: { visible: false, fixedrange: true, range: [y - 0.6, top] },
      shapes: [...shapes, verticalLine(PAIR_DATA.null, "dot")],
      annotations,
    },
  };
}

function drawDiseases() {
  const [exposures, categories] = ["disease-exposure", "disease-category"].map(byId);
  fillExposureMenu(exposures, isRatioResult, { everyone: !allLoaded() });
  const diseases = allLoaded() ? Array.from(rowsWhere(isRatioResult, PAIR_DATA.tested), outcomeOf) : OUTCOMES.filter(isDisease);
  const present = new Set(diseases.map((trait) => trait.category));
  CATEGORIES.forEach((category, i) => present.has(category) && addChoice(categories, category || "Other", i, category));
  categories.parentElement.hidden = present.size < 2;
  for (const menu of [exposures, categories]) bindMenu(menu, () => drawn.showWhole());
  const drawn = draw("disease-plot", (width) => diseaseForest(EXPOSURES[exposures.value], CATEGORIES[categories.value], width));
  openOnClick(drawn);
  addEventListener("pairsloaded", drawn.redraw);
}

if (byId("disease-plot")) drawDiseases();
