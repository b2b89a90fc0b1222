// The table of all pairs. DataTables draws one page of it at a time; the rows stay in their typed arrays.
"use strict";

const html = (tag, text, properties) => element(tag, text, properties).outerHTML;
const flagsOf = (row) => level("flags", row).split(";").filter(Boolean);

function unitOf(row) {
  const [from, to] = [exposureOf(row).unit, outcomeOf(row).unit];
  const change = ratioOf(row) ? `log ${ratioOf(row)}` : to === "0/1" ? "risk difference" : to;
  return from === "0/1" ? `${change} if exposed` : `${change} per ${from}`;
}

function traitColumn(title, side, traits) {
  const rank = new Uint32Array(traits.length);
  [...traits].sort(byLabel).forEach((trait, i) => (rank[trait.code] = i));
  const cell = (row) => {
    const { label, name } = traits[PAIRS[side][row]];
    const href = side === "outcome" && pageOf(row);
    const text = element(href ? "a" : "span", "", href ? { href, title: name } : { title: name });
    // Names such as Biochem.Tot.Cholesterol may wrap after their punctuation.
    text.append(...label.match(/[^._]*[._]|[^._]+/g).flatMap((part) => [part, element("wbr", "")]));
    const context = side === "outcome" ? html("span", `${exposureOf(row).label} →`, { className: "phone-only" }) : "";
    return context + text.outerHTML;
  };
  return { title, meaning: side, cell, key: (row) => rank[PAIRS[side][row]] };
}

function numberColumn(title, meaning, values, format, sign = 1) {
  return { title, meaning, className: "number dt-right", cell: (row) => format(values[row]), key: (row) => sign * values[row] };
}

function effectCell(row) {
  if (!isAnswered(row)) return MISSING;
  const [value, limits] = effectOf(row).split(/(?=\()/);
  const title = ratioOf(row) ? unitOf(row).replace(/^log (\w+)/, "$1 ratio") : unitOf(row);
  return html("span", value, { title }) + html("span", limits, { title, className: "limits" });
}

function resultCell(row) {
  const status = level("status", row);
  let text = html("span", statusOf(row), { title: PAIR_DATA.meanings[status], className: "small" });
  if (PAIRS.significant[row]) text = html("span", "significant", { className: "significant" });
  else if (isLost(row)) text = html("span", "ordinary test only", { className: "lost" });
  else if (isTested(row)) text = "not significant";
  const flags = flagsOf(row).map((flag) => html("span", spaced(flag), { title: PAIR_DATA.meanings[flag], className: "flag" }));
  return [text, ...flags].join(" ");
}

function testCell(row) {
  const form = { random: "random effects", anderson_rubin: "Anderson–Rubin" }[level("decided_by", row)];
  return (level("test", row) ?? MISSING) + (form ? html("span", form, { className: "about" }) : "");
}

function sizeCell(row) {
  if (!PAIRS.n_cases || outcomeOf(row).unit !== "0/1" || !isNumber(PAIRS.n_cases[row])) return integer(PAIRS.n[row]);
  const years = PAIRS.person_years?.[row];
  const title = isNumber(years) && outcomeOf(row).inYears ? `in ${integer(Math.round(years))} person-years` : "";
  return integer(PAIRS.n[row]) + html("span", `${integer(PAIRS.n_cases[row])} cases`, { className: "about", title });
}

const COLUMNS = [
  traitColumn("Exposure", "exposure", EXPOSURES),
  traitColumn("Outcome", "outcome", OUTCOMES),
  { title: `Effect (${Number((100 * (1 - DATA.alpha)).toPrecision(10))}% CI)`, meaning: "beta", className: "number dt-right", cell: effectCell, key: (row) => +PAIRS.beta[row] },
  numberColumn("Valid p", "p", PAIRS.neg_log10_p, pValue, -1),
  numberColumn("q", "q", PAIRS.q, (q) => pValue(-Math.log10(q))),
  { title: "Result", meaning: "significant", cell: resultCell, key: (row) => (PAIRS.significant[row] ? -3 : isLost(row) ? -2 : isTested(row) ? -1 : PAIRS.status[row]) },
  { title: "Test", meaning: "test", cell: testCell, key: (row) => +PAIRS.test[row] },
  numberColumn("Ordinary p", "p_naive", PAIRS.log_p_naive, pValue, -1),
  numberColumn("Screen p", "p_xy", PAIRS.log_p_xy, pValue, -1),
  numberColumn("F", "f_stat", PAIRS.f_stat, (f) => number(f, 2)),
  { ...numberColumn("n", "n", PAIRS.n), cell: sizeCell },
];

const RESULTS = new Map([
  ["Significant", (row) => PAIRS.significant[row] === 1],
  ["Ordinary test only", isLost],
  ["Tested", isTested],
  ["Not tested", (row) => !isAnswered(row)],
  ...(LEVELS.status.includes("negative_control") ? [["Negative controls", (row) => level("status", row) === "negative_control"]] : []),
  ["With a caution", (row) => level("flags", row) !== ""],
  ["Without a caution", (row) => level("flags", row) === ""],
]);

// A word is looked up once in each trait, status and set of flags, and not in every row.
function wordFilter(word) {
  const has = (text) => text.toLowerCase().includes(word);
  const exposure = EXPOSURES.map(({ name, label }) => has(name) || has(label));
  const outcome = OUTCOMES.map(({ name, label, category }) => has(name) || has(label) || has(category));
  const [status, flags] = [LEVELS.status.map(has), LEVELS.flags.map(has)];
  return (row) => exposure[PAIRS.exposure[row]] || outcome[PAIRS.outcome[row]] || status[PAIRS.status[row]] || flags[PAIRS.flags[row]];
}

function selectRows([search, exposure, category, result], order) {
  const filters = search.toLowerCase().split(/\s+/).filter(Boolean).map(wordFilter);
  if (exposure) filters.push((row) => PAIRS.exposure[row] === Number(exposure));
  if (category) filters.push((row) => outcomeOf(row).category === CATEGORIES[category]);
  if (result) filters.push(RESULTS.get(result));
  const rows = rowsWhere((row) => filters.every((keep) => keep(row)));
  if (!order) return rows;
  const keys = new Float64Array(PAIR_DATA.rows);
  for (const row of rows) {
    const key = COLUMNS[order.column].key(row) * (order.dir === "desc" ? -1 : 1);
    keys[row] = Number.isNaN(key) ? Infinity : key;
  }
  return rows.sort((a, b) => keys[a] - keys[b] || a - b);
}

// A spreadsheet runs a cell that starts with one of these as a formula; the apostrophe keeps it text.
function csvText(text) {
  return `"${(/^\s*[=+\-@]|^[\t\r]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
}

function downloadCsv(rows) {
  const texts = (values) => values.map(csvText);
  const coded = (name, values = texts(LEVELS[name])) => (row) => values[PAIRS[name][row]] ?? "";
  const numeric = (name) => (row) => (isNumber(PAIRS[name]?.[row]) ? String(Number(PAIRS[name][row].toPrecision(7))).replace("Infinity", "Inf") : "");
  const p = (name) => (row) => (isNumber(PAIRS[name][row]) ? pParts(PAIRS[name][row], 3).join("e") : "");
  const fields = {
    exposure: coded("exposure"),
    outcome: coded("outcome"),
    outcome_label: coded("outcome", texts(OUTCOMES.map((trait) => trait.label))),
    category: coded("outcome", texts(OUTCOMES.map((trait) => trait.category))),
    ...Object.fromEntries(["status", "flags", "model", "test"].map((name) => [name, coded(name)])),
    ...Object.fromEntries(["n", "beta", "ci_low", "ci_high"].map((name) => [name, numeric(name)])),
    beta_unit: (row) => csvText(unitOf(row)),
    p: p("neg_log10_p"),
    q: numeric("q"),
    significant: (row) => PAIRS.significant[row] === 1,
    ...Object.fromEntries(["f_stat", "beta_mr", "beta_xy"].map((name) => [name, numeric(name)])),
    p_naive: p("log_p_naive"),
    p_xy: p("log_p_xy"),
    decided_by: coded("decided_by"),
    ...Object.fromEntries(["n_cases", "person_years"].map((name) => [name, numeric(name)])),
  };
  const cells = Object.values(fields);
  // The byte-order mark tells Excel that the file is UTF-8.
  const parts = [`\ufeff${Object.keys(fields).join(",")}\r\n`];
  for (let start = 0; start < rows.length; start += 10000) {
    parts.push(Array.from(rows.subarray(start, start + 10000), (row) => `${cells.map((cell) => cell(row)).join(",")}\r\n`).join(""));
  }
  const href = URL.createObjectURL(new Blob(parts, { type: "text/csv" }));
  element("a", "", { href, download: "pairs.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function buildTable() {
  const controls = ["search", "filter-exposure", "filter-category", "filter-result"].map(byId);
  for (const trait of [...EXPOSURES].sort(byLabel)) controls[1].append(new Option(trait.label, trait.code));
  CATEGORIES.forEach((category, i) => controls[2].append(new Option(category || "Other", i)));
  controls[2].parentElement.hidden = CATEGORIES.length < 2;
  for (const name of RESULTS.keys()) controls[3].append(new Option(name, name));

  let rows, shown;
  const page = ({ draw, start, length, order }, respond) => {
    const wanted = [controls.map((control) => control.value), order[0]];
    if (JSON.stringify(wanted) !== shown) [rows, shown] = [selectRows(...wanted), JSON.stringify(wanted)];
    const data = Array.from(rows.subarray(start, start + length), (row) => COLUMNS.map((column) => column.cell(row)));
    respond({ draw, data, recordsTotal: PAIR_DATA.rows, recordsFiltered: rows.length });
  };
  const table = new DataTable("#pairs", {
    serverSide: true,
    ajax: page,
    columns: COLUMNS.map(({ title, className }) => ({ title, className })),
    order: [],
    orderMulti: false,
    autoWidth: false,
    pageLength: 15,
    lengthMenu: [15, 50, 200],
    layout: { topStart: null, topEnd: null, bottomStart: ["pageLength", "info"], bottomEnd: { paging: { buttons: 5 } } },
    language: { entries: { _: "pairs", 1: "pair" }, zeroRecords: "No pair matches." },
  });
  COLUMNS.forEach((column, i) => (table.column(i).header().title = PAIR_DATA.meanings[column.meaning]));
  controls.forEach((control, i) => control.addEventListener(i ? "change" : "input", () => table.draw()));
  // Going back to this page refills the controls after the scripts have run.
  addEventListener("pageshow", () => table.draw(false));
  byId("download").addEventListener("click", () => downloadCsv(rows));
}

buildTable();
