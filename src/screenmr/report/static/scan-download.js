// Rows of the table of all pairs as a CSV file.
"use strict";

// A spreadsheet runs a cell that starts with one of these as a formula; the apostrophe keeps it text.
function csvText(text) {
  return `"${(/^\s*[=+\-@]|^[\t\r]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
}

function downloadCsv(rows) {
  const texts = (values) => values.map(csvText);
  const coded = (name, values = texts(LEVELS[name])) => (row) => values[PAIRS[name][row]] ?? "";
  const digits = (value, count) => (isNumber(value) ? String(Number(value.toPrecision(count))).replace("Infinity", "Inf") : "");
  const numeric = (name) => (row) => digits(PAIRS[name]?.[row], 7);
  const shown = (name) => (row) => (ratioOf(row) ? digits(Math.exp(PAIRS[name][row]), 6) : digits(PAIRS[name][row], 7));
  const p = (name) => (row) => (isNumber(PAIRS[name][row]) ? pParts(PAIRS[name][row], 3).join("e") : "");
  const fields = {
    exposure: coded("exposure"),
    outcome: coded("outcome"),
    exposure_label: coded("exposure", texts(EXPOSURES.map((trait) => trait.label))),
    outcome_label: coded("outcome", texts(OUTCOMES.map((trait) => trait.label))),
    category: coded("outcome", texts(OUTCOMES.map((trait) => trait.category))),
    ...Object.fromEntries(["status", "flags", "model", "test"].map((name) => [name, coded(name)])),
    n: numeric("n"),
    effect: shown("beta"),
    effect_low: shown("ci_low"),
    effect_high: shown("ci_high"),
    effect_unit: (row) => csvText(shownUnitOf(row)),
    p: p("neg_log10_p"),
    q: numeric("q"),
    significant: (row) => PAIRS.significant[row] === 1,
    result: (row) => csvText(resultOf(row)),
    // These are on the scale of pairs.tsv, where a ratio is a log.
    ...Object.fromEntries(["beta", "ci_low", "ci_high", "beta_mr", "beta_xy"].map((name) => [name, numeric(name)])),
    beta_unit: (row) => csvText(unitOf(row)),
    f_stat: numeric("f_stat"),
    p_naive: p("log_p_naive"),
    p_xy: p("log_p_xy"),
    decided_by: coded("decided_by"),
    ...Object.fromEntries(["n_cases", "person_years"].map((name) => [name, numeric(name)])),
    why_not_significant: (row) => csvText(reasonOf(row) ?? ""),
    ...Object.fromEntries(["n_others", "beta_all", "pp_h4", "p_difference", "power"].filter((name) => PAIRS[name]).map((name) => [name, numeric(name)])),
  };
  const cells = Object.values(fields);
  // The byte-order mark tells Excel that the file is UTF-8.
  const parts = [`\ufeff${Object.keys(fields).join(",")}\r\n`];
  for (let start = 0; start < rows.length; start += 10000) {
    parts.push(Array.from(rows.subarray(start, start + 10000), (row) => `${cells.map((cell) => cell(row)).join(",")}\r\n`).join(""));
  }
  saveFile(parts, "text/csv", "pairs.csv");
}
