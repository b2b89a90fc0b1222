// The table of all pairs. DataTables draws one page of it at a time; the rows stay in their typed arrays.
"use strict";

const PAGE_LENGTHS = [15, 50, 200];
const html = (tag, text, properties) => element(tag, text, properties).outerHTML;
const cautionsIn = (flags) => flags.split(";").filter(Boolean).map((flag) => PAIR_DATA.cautions[flag]);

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
  const title = shownUnitOf(row);
  return html("span", value, { title }) + html("span", limits, { title, className: "limits" });
}

function resultCell(row) {
  const style = isTested(row)
    ? { className: PAIRS.significant[row] ? "significant" : isLost(row) ? "lost" : "" }
    : { className: "small", title: PAIR_DATA.meanings[level("status", row)] };
  const reason = reasonOf(row) && `${isLost(row) ? "not significant " : ""}${reasonOf(row)}`;
  return [html("span", resultOf(row), style), reason ? html("span", reason, { className: "about reason" }) : "", cautionMarks(row)].join(" ");
}

const cautionMarks = (row) =>
  cautionsIn(level("flags", row)).map(({ short, detail }) => html("span", short, { title: detail, className: "flag caution" })).join(" ");

function testCell(row) {
  const form = { random: "random effects", anderson_rubin: "Anderson–Rubin" }[level("decided_by", row)];
  return (level("test", row) ?? MISSING) + (form ? html("span", form, { className: "about" }) : "");
}

// The people whose outcomes were added, though they are not among the n who have both traits.
function othersOf(row) {
  const source = { cohort: "others", gwas: "in a GWAS", "cohort;gwas": "others, with a GWAS" }[level("others_from", row)];
  if (!source) return "";
  const [n, cases] = [PAIRS.n_others?.[row], PAIRS.n_cases_others?.[row]];
  const text = isNumber(n) ? `+ ${integer(n)} ${source}${isNumber(cases) ? ` (${integer(cases)} cases)` : ""}` : `+ ${source.replace(/^in /, "")}`;
  return html("span", text, { className: "about others", title: "People whose outcomes were added, with no need of their exposure" });
}

function sizeCell(row) {
  if (!isDisease(outcomeOf(row)) || !isNumber(PAIRS.n_cases?.[row])) return integer(PAIRS.n[row]) + othersOf(row);
  const years = PAIRS.person_years?.[row];
  const title = isNumber(years) && outcomeOf(row).inYears ? `in ${integer(Math.round(years))} person-years` : "";
  return integer(PAIRS.n[row]) + html("span", `${integer(PAIRS.n_cases[row])} cases`, { className: "about", title }) + othersOf(row);
}

const COLUMNS = [
  traitColumn("Exposure", "exposure", EXPOSURES),
  traitColumn("Outcome", "outcome", OUTCOMES),
  { title: `Effect (${LEVEL} CI)`, meaning: "beta", className: "number dt-right", cell: effectCell, key: (row) => +PAIRS.beta[row] },
  numberColumn("Valid p", "p", PAIRS.neg_log10_p, pValue, -1),
  numberColumn("q", "q", PAIRS.q, (q) => pValue(-Math.log10(q))),
  { title: "Result", meaning: "significant", cell: resultCell, key: (row) => (PAIRS.significant[row] ? -3 : isLost(row) ? -2 : isTested(row) ? -1 : PAIRS.status[row]) },
  { title: "Test", meaning: "test", cell: testCell, key: (row) => +PAIRS.test[row] },
  numberColumn("Ordinary p", "p_naive", PAIRS.log_p_naive, pValue, -1),
  numberColumn("Screen p", "p_xy", PAIRS.log_p_xy, pValue, -1),
  numberColumn("F", "f_stat", PAIRS.f_stat, (f) => number(f, 2)),
  { ...numberColumn("n", "n", PAIRS.n), cell: sizeCell },
];

const MEANINGS = {
  ...PAIR_DATA.meanings,
  beta: "The causal effect of one unit of the exposure, with its confidence interval. Both allow for the screen.",
  p: "The p-value of the causal effect, allowing for the screen.",
  test: "How the screen was allowed for, and the form of the test that gave the largest p-value.",
};

const RESULTS = new Map([
  ["Significant", (row) => PAIRS.significant[row] === 1],
  ["Ordinary test only", isLost],
  ...Object.entries(PAIR_DATA.reasons)
    .filter(([key]) => LEVELS.reason.includes(key))
    .map(([key, words]) => [`Not significant ${words}`, (row) => level("reason", row) === key]),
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
  const status = LEVELS.status.map(has);
  const flags = LEVELS.flags.map((names) => has(names) || cautionsIn(names).some(({ short }) => has(short)));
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

// The order, the page and its length as the address gives them. A column is named as in pairs.tsv, after a minus to descend.
function placeInAddress() {
  const [, minus, name] = (VIEW.get("sort") ?? "").match(/^(-?)(.*)/);
  const column = COLUMNS.findIndex(({ meaning }) => meaning === name);
  return {
    order: column < 0 ? undefined : { column, dir: minus ? "desc" : "asc" },
    length: PAGE_LENGTHS.find((length) => String(length) === VIEW.get("rows")) ?? PAGE_LENGTHS[0],
    page: Math.max(parseInt(VIEW.get("page")) || 1, 1),
  };
}

function rememberPlace(order, length, page) {
  remember({
    sort: order ? `${order.dir === "desc" ? "-" : ""}${COLUMNS[order.column].meaning}` : null,
    rows: length === PAGE_LENGTHS[0] ? null : length,
    page: page === 1 ? null : page,
  });
}

async function buildTable() {
  const controls = ["search", "filter-exposure", "filter-category", "filter-result"].map(byId);
  const [search, exposures, categories, results] = controls;
  let table;
  for (const trait of [...EXPOSURES].sort(byLabel)) addChoice(exposures, trait.label, trait.code, trait.name);
  CATEGORIES.forEach((category, i) => addChoice(categories, category || "Other", i, category));
  categories.parentElement.hidden = CATEGORIES.length < 2;
  for (const name of RESULTS.keys()) addChoice(results, name, name, name);
  for (const menu of [exposures, categories, results]) bindMenu(menu, () => table?.draw());
  search.value = VIEW.get("search") ?? "";
  search.addEventListener("input", () => {
    remember({ search: search.value || null });
    table?.draw();
  });

  let rows, shown;
  const select = (order) => {
    const wanted = [controls.map((control) => control.value), order && { column: order.column, dir: order.dir }];
    const key = JSON.stringify([wanted, PAIR_DATA.loaded]);
    if (key !== shown) [rows, shown] = [selectRows(...wanted), key];
    return rows;
  };
  // The first pages in the opening order are all that can be shown before every pair is loaded.
  const needsMore = (order, end) => !allLoaded() && (order || end > PAIR_DATA.loaded || controls.some((control) => control.value));
  const count = (order) => (allLoaded() ? select(order).length : PAIR_DATA.rows);
  const page = async ({ draw, start, length, order }, respond) => {
    if (needsMore(order[0], start + length)) await whenAllLoaded();
    const data = Array.from(select(order[0]).subarray(start, start + length), (row) => COLUMNS.map((column) => column.cell(row)));
    respond({ draw, data, recordsTotal: PAIR_DATA.rows, recordsFiltered: count(order[0]) });
    rememberPlace(order[0], length, start / length + 1);
  };
  const first = placeInAddress();
  if (needsMore(first.order, first.page * first.length)) await whenAllLoaded();
  const lastPage = Math.max(Math.ceil(count(first.order) / first.length), 1);
  table = new DataTable("#pairs", {
    serverSide: true,
    ajax: (request, respond) => void page(request, respond),
    columns: COLUMNS.map(({ title, className }) => ({ title, className })),
    order: first.order ? [[first.order.column, first.order.dir]] : [],
    orderMulti: false,
    autoWidth: false,
    displayStart: (Math.min(first.page, lastPage) - 1) * first.length,
    pageLength: first.length,
    lengthMenu: PAGE_LENGTHS,
    layout: { topStart: null, topEnd: null, bottomStart: ["pageLength", "info"], bottomEnd: { paging: { buttons: 5 } } },
    language: { entries: { _: "pairs", 1: "pair" }, zeroRecords: "No pair matches." },
  });
  COLUMNS.forEach((column, i) => (table.column(i).header().title = MEANINGS[column.meaning]));
  table.table().container().querySelector(".dt-length select").autocomplete = "off";
  byId("download").addEventListener("click", async () => {
    await whenAllLoaded();
    const [column, dir] = table.order()[0] ?? [];
    downloadCsv(select(dir ? { column, dir } : undefined));
  });
}

buildTable();
