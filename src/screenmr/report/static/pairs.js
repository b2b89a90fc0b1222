// The scan's pairs, unpacked from PAIR_DATA into one typed array a column. A pair is a row number.
"use strict";

const PAIRS = {};
const LEVELS = {};
const LENGTHS = {};
for (const [name, column] of Object.entries(PAIR_DATA.columns)) {
  PAIRS[name] = unpack(column);
  LEVELS[name] = column.levels;
  LENGTHS[name] = column.length;
}
delete PAIR_DATA.columns;

const [EXPOSURES, OUTCOMES] = ["exposure", "outcome"].map((side) =>
  PAIR_DATA[side].map(([label, category, unit, token, inYears], code) => ({ name: LEVELS[side][code], label, category, unit, token, inYears, code })),
);
const LEVEL = `${Number((100 * (1 - DATA.alpha)).toPrecision(10))}%`;
const collator = new Intl.Collator("en", { numeric: true });
const byLabel = (a, b) => collator.compare(a.label, b.label);
// Traits without a category come last.
const CATEGORIES = [...new Set(OUTCOMES.map((trait) => trait.category))].sort((a, b) => !a - !b || collator.compare(a, b));

const level = (name, row) => LEVELS[name][PAIRS[name][row]];
const exposureOf = (row) => EXPOSURES[PAIRS.exposure[row]];
const outcomeOf = (row) => OUTCOMES[PAIRS.outcome[row]];
const nameOf = (row) => `${exposureOf(row).label} → ${outcomeOf(row).label}`;
const isDisease = (trait) => trait.unit === "0/1";
const isTested = (row) => row < PAIR_DATA.tested;
const isAnswered = (row) => row < PAIR_DATA.answered;
const ratioOf = (row) => PAIR_DATA.ratios[level("model", row)];
const isLost = (row) => isTested(row) && PAIRS.naive[row] === 1 && !PAIRS.significant[row];
const pageOf = (row) => (PAIRS.page[row] ? `pairs/${exposureOf(row).token}_${outcomeOf(row).token}.html` : null);
const statusOf = (row) => (level("status", row) === "tested" && !isTested(row) ? "withheld" : level("status", row).replaceAll("_", " "));

// The unit of `beta`, and that of the effect as it is shown, in which a ratio is no longer a log.
function unitOf(row) {
  const [from, to] = [exposureOf(row).unit, outcomeOf(row).unit];
  const change = ratioOf(row) ? `log ${ratioOf(row)}` : to === "0/1" ? "risk difference" : to;
  return from === "0/1" ? `${change} if exposed` : `${change} per ${from}`;
}
const shownUnitOf = (row) => (ratioOf(row) ? unitOf(row).replace(/^log (\w+)/, "$1 ratio") : unitOf(row));

function resultOf(row) {
  if (!isTested(row)) return statusOf(row);
  return PAIRS.significant[row] ? "significant" : isLost(row) ? "ordinary test only" : "not significant";
}

// Why a tested pair is not significant. Undefined for any other pair.
const reasonOf = (row) => PAIR_DATA.reasons[level("reason", row)];

const inWords = (row, { beta, low, high }) => ({ odds: "OR ", hazard: "HR " }[ratioOf(row)] ?? "") + interval(beta, low, high, ratioOf(row));
const causalOf = (row) => ({ beta: PAIRS.beta[row], low: PAIRS.ci_low[row], high: PAIRS.ci_high[row] });
const effectOf = (row) => (isAnswered(row) ? inWords(row, causalOf(row)) : MISSING);

// Of a finding.
function observationalOf(row) {
  const [beta, margin] = [PAIRS.beta_xy[row], PAIRS.margin_xy[row]];
  return { beta, low: beta - margin, high: beta + margin };
}

// Among the first `count` rows, as far as they are loaded.
function rowsWhere(keep, count = PAIR_DATA.rows) {
  count = Math.min(count, PAIR_DATA.loaded);
  const rows = new Uint32Array(count);
  let found = 0;
  for (let row = 0; row < count; row++) if (keep(row)) rows[found++] = row;
  return rows.subarray(0, found);
}
