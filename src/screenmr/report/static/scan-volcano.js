// The observational screen as a volcano plot, one scale of effects at a time. volcano_data.py has thinned the other pairs.
"use strict";

const VOLCANO_SCALES = {
  ratio: { outcomes: "Diseases, as ratios", title: "Observational odds or hazard ratio per SD of the exposure", ratio: true },
  risk: { outcomes: "Diseases, as risks", title: "Observational risk difference per SD of the exposure" },
  sd: { outcomes: "Continuous traits", title: "Observational difference, in SDs of the outcome per SD of the exposure" },
  own_ratio: { outcomes: "Ratios with no SD", title: "Observational odds or hazard ratio per unit of the exposure", ratio: true },
  own: { outcomes: "Differences with no SD", title: "Observational difference per unit of the exposure" },
};
const MOST_NAMES = 40;

// Name the points, the first ones first, each at the nearest place that is clear of the other names and named points.
// All is in pixels from the lower left of an area `wide` by `high`.
function placedNames(points, wide, high) {
  const taken = points.map(({ x, y }) => ({ left: x - 4, right: x + 4, bottom: y - 4, top: y + 4 }));
  const isClear = (box) =>
    box.left > 2 && box.right < wide && box.bottom > 2 && box.top < high &&
    !taken.some((other) => other.left < box.right && box.left < other.right && other.bottom < box.top && box.bottom < other.top);
  const offsets = [8, 30, 70, 130].flatMap((across) => Array.from({ length: 25 }, (_, i) => 7 * (i - 12)).flatMap((up) => [[across, up], [-across, up]]));
  offsets.sort((a, b) => Math.hypot(...a) - Math.hypot(...b));
  return points.flatMap((point) => {
    const length = textWidth(point.text, "11px") + 4;
    const boxAt = ([across, up]) => {
      const left = point.x + across - (across < 0 ? length : 0);
      return { left, right: left + length, bottom: point.y + up - 7, top: point.y + up + 7 };
    };
    const offset = offsets.find((one) => isClear(boxAt(one)));
    if (offset) taken.push(boxAt(offset));
    return offset ? [{ ...point, across: offset[0], up: offset[1] }] : [];
  });
}

function volcano(key, width) {
  const [{ failed, passed }, { outcomes, title, ratio }] = [PAIR_DATA.volcano[key], VOLCANO_SCALES[key]];
  const x = (row) => PAIRS.beta_xy[row] * PAIRS.per_sd[row];
  const found = Array.from(rowsWhere((row) => level("scale", row) === key && isNumber(x(row) + PAIRS.log_p_xy[row]), PAIR_DATA.findings));
  const extreme = (values, pick) => values.reduce((a, b) => pick(a, b), 0);
  const xs = [...failed.x, ...passed.x, ...found.map(x)];
  const scale = logPScale(extreme([DATA.threshold, ...failed.y, ...passed.y, ...found.map((row) => PAIRS.log_p_xy[row])], Math.max));
  const y = (row) => scale.at(PAIRS.log_p_xy[row]);
  const reach = 1.12 * extreme(xs.map(Math.abs), Math.max) || 1;
  const across = (row) => (x(row) + reach) / (2 * reach);

  const background = (name, points, color, symbol) => ({
    name, mode: "markers", x: points.x, y: points.y.map(scale.at), marker: { color, symbol, size: 5 }, cliponaxis: false, hoverinfo: "text",
    hovertext: points.y.map((logP, i) => `${escaped(`${EXPOSURES[points.exposure[i]].label} → ${OUTCOMES[points.outcome[i]].label}`)}<br>Observational p ${pValue(logP)}`),
  });
  const threshold = { name: "Screen's threshold", mode: "lines", x: [-reach, reach], y: [0, 1].map(() => scale.at(DATA.threshold)), line: { color: COLOURS.grey, width: 1, dash: "dot" }, hoverinfo: "skip" };
  const direction = (state) =>
    pairTrace({ ...MAP_STATES[state], name: `MR: ${MAP_STATES[state].name.toLowerCase()}` }, thinned(found.filter((row) => stateOf(row) === state), across, (row) => y(row) / scale.top), x, y, { size: found.length > 200 ? 6 : 9 });

  const margin = { l: 76, r: 16, t: 26, b: width < 660 ? 196 : 110, autoexpand: false };
  const [wide, high] = [width - margin.l - margin.r, 400];
  const text = (row) => (EXPOSURES.length > 1 ? fittedName(row, Math.min(230, wide / 2), "11px") : fitted(outcomeOf(row).label, Math.min(230, wide / 2), "11px"));
  const names = placedNames(found.slice(0, MOST_NAMES).map((row) => ({ row, text: text(row), x: across(row) * wide, y: (y(row) / scale.top) * high })), wide, high);
  const named = !found.length ? "none significant by MR" : `${integer(found.length)} significant by MR, ${names.length === found.length ? "all" : names.length} named`;
  const binary = !key.startsWith("own") && EXPOSURES.some(isDisease);
  const xaxis = effectAxis(title + (binary ? ", or if exposed" : ""), [-reach, reach], ratio, { automargin: false, tickangle: 0, nticks: Math.min(Math.floor(wide / 50), 10) });
  return {
    name: `volcano ${outcomes}`,
    traces: [
      background("Did not pass the screen", failed, COLOURS.pale, "circle"),
      background(DATA.threshold ? "Passed, not significant by MR" : "Not significant by MR", passed, COLOURS.grey, "circle-open"),
      ...(DATA.threshold ? [threshold] : []),
      direction(1),
      direction(2),
    ],
    layout: {
      height: margin.t + high + margin.b, margin, showlegend: true, legend: { orientation: "h", xref: "container", x: 0, yref: "container", y: 0, yanchor: "bottom" },
      title: plotTitle(`${EXPOSURES.length > 1 ? "" : `${shortened(EXPOSURES[0].label, 40)}: `}${integer(PAIR_DATA.volcano[key].pairs)} pairs; ${named}`, wide),
      xaxis: xaxis.tickvals ? thinnedTicks(xaxis, wide) : xaxis,
      yaxis: axis(`Observational ${LOG_P}${scale.note}`, { range: [0, scale.top], automargin: false, ...scale.ticks }),
      shapes: [verticalLine(0)],
      annotations: names.map(({ row, text, across, up }) => ({
        text: escaped(text), x: x(row), y: y(row), ax: across, ay: -up, xanchor: across < 0 ? "right" : "left", yanchor: "middle", font: { size: 11 }, borderpad: 0,
        bgcolor: "rgba(255,255,255,0.7)", arrowhead: 0, arrowwidth: 0.6, arrowcolor: COLOURS.grey, standoff: 4,
      })),
    },
  };
}

function drawVolcano() {
  const menu = byId("volcano-scale");
  const findings = (key) => rowsWhere((row) => level("scale", row) === key, PAIR_DATA.findings).length;
  const keys = Object.keys(VOLCANO_SCALES).filter((key) => PAIR_DATA.volcano[key]);
  byId("volcano").hidden = !keys.length;
  if (!keys.length) return byId("volcano-plot").remove();
  for (const key of keys.sort((a, b) => !findings(a) - !findings(b))) addChoice(menu, `${VOLCANO_SCALES[key].outcomes} (${integer(findings(key))} significant)`, key, key);
  menu.parentElement.hidden = keys.length < 2;
  bindMenu(menu, () => drawn.showWhole());
  const drawn = draw("volcano-plot", (width) => volcano(menu.value, width));
  openOnClick(drawn);
}

if (byId("volcano")) drawVolcano();
