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

function diseaseForest(exposure, category, width) {
  const wanted = (row) => PAIRS.exposure[row] === exposure.code && isRatioResult(row) && (category === undefined || outcomeOf(row).category === category);
  const all = Array.from(rowsWhere(wanted, PAIR_DATA.tested));
  const rows = all.slice(0, MOST_DISEASES);
  byId("disease-rest").textContent = !all.length
    ? "No such disease was tested for this exposure."
    : all.length > rows.length ? `These are the ${rows.length} smallest p-values of ${integer(all.length)}; choose a category, or see the table of all pairs.` : "";

  // On a narrow screen the words stand above each interval, and on a wide one beside it.
  const narrow = width < 700;
  const [pitch, domain] = narrow ? [52, [0, 1]] : [22, [0.29, 0.66]];
  const words = (text, x, y, more = {}) => ({ text, xref: "paper", x, xanchor: "left", y, showarrow: false, align: "left", ...more });
  const [lines, places, annotations, shapes] = [[], [], [], []];
  let y = 0;
  for (const group of CATEGORIES) {
    const own = rows.filter((row) => outcomeOf(row).category === group).sort((a, b) => byLabel(outcomeOf(a), outcomeOf(b)));
    if (own.length && (group || CATEGORIES.length > 1)) {
      const height = narrow ? 0.5 : 1;
      y -= height;
      shapes.push({ type: "rect", xref: "paper", x0: 0, x1: 1, y0: y - 0.5, y1: y - 0.5 + height, fillcolor: "#f1f3f6", line: { width: 0 }, layer: "below" });
      annotations.push(words(`<b>${escaped(shortened(group || "Other", 45))}</b>`, 0, y - 0.5 + height / 2));
    }
    for (const row of own) {
      y -= 1;
      const { label } = outcomeOf(row);
      lines.push({ row, label, beta: PAIRS.beta[row], low: PAIRS.ci_low[row], high: PAIRS.ci_high[row], text: `${effectOf(row)}, p ${pValue(PAIRS.neg_log10_p[row])}` });
      places.push(narrow ? y - 0.24 : y);
      const effect = PAIRS.significant[row] ? `<b>${effectOf(row)}</b>` : effectOf(row);
      if (narrow) {
        const text = `${escaped(shortened(label, Math.floor(width / 6.5)))}<br>${effect} · ${followUp(row)}`;
        annotations.push(words(text, 0, y + 0.19, { font: { size: 11 }, borderpad: 0, bgcolor: "rgba(255,255,255,0.8)" }));
      } else {
        annotations.push(words(escaped(shortened(label, Math.floor(width / 23))), 0.008, y), words(effect, 0.675, y), words(followUp(row), 1, y, { xanchor: "right" }));
      }
    }
  }
  const kinds = ["odds", "hazard"].filter((kind) => rows.some((row) => ratioOf(row) === kind));
  const ratio = `${kinds.join(" or ") || "odds"} ratio`.replace(/^./, (letter) => letter.toUpperCase());
  if (!narrow) {
    const counts = kinds.includes("hazard") ? "Cases (py: person-years)" : "Cases";
    annotations.push(words("<b>Estimate (CI)</b>", 0.675, 0), words(`<b>${counts}</b>`, 1, 0, { xanchor: "right" }));
  }
  const range = lines.length ? diseaseRange(lines) : [-1, 1];
  const traces = [0, 1].flatMap((significant) => {
    const chosen = (_, i) => PAIRS.significant[lines[i].row] === significant;
    const style = significant ? { colour: COLOURS.valid, symbol: "square" } : { symbol: "square-open" };
    return intervalTraces(lines.filter(chosen), places.filter(chosen), range, style, 8);
  });
  const top = narrow ? -0.5 : 0.5;
  return {
    name: `${exposure.name} diseases`,
    traces,
    layout: {
      height: 85 + pitch * (top + 0.5 - y),
      margin: { l: 2, r: narrow ? 12 : 2, t: 28, b: 52 },
      showlegend: false,
      title: { text: escaped(shortened(exposure.label, Math.floor((width - 100) / 8))), x: 0, xref: "paper", font: { size: 13 } },
      xaxis: effectAxis(`${ratio}${exposure.unit === "0/1" ? " if exposed" : ` per ${exposure.unit}`}`, range, true, { domain, fixedrange: true }),
      yaxis: { visible: false, fixedrange: true, range: [y - 0.6, top] },
      shapes: [...shapes, verticalLine(PAIR_DATA.null, "dot")],
      annotations,
    },
  };
}

function drawDiseases() {
  const [exposures, categories] = ["disease-exposure", "disease-category"].map(byId);
  fillExposureMenu(exposures, isRatioResult, { everyone: false });
  const present = new Set(Array.from(rowsWhere(isRatioResult, PAIR_DATA.tested), (row) => outcomeOf(row).category));
  CATEGORIES.forEach((category, i) => present.has(category) && categories.append(new Option(category || "Other", i)));
  categories.parentElement.hidden = present.size < 2;
  const drawn = draw("disease-plot", (width) => diseaseForest(EXPOSURES[exposures.value], CATEGORIES[categories.value], width));
  for (const menu of [exposures, categories]) menu.addEventListener("change", drawn.redraw);
  openOnClick(drawn);
}

if (byId("disease-plot")) drawDiseases();
