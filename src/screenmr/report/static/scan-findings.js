// The list of the significant pairs, over all exposures, and the two figures that follow its menus.
"use strict";

const FINDINGS_A_PAGE = 20;
const FINDINGS = Array.from({ length: PAIR_DATA.findings }, (_, row) => row);
const aside = (text) => html("span", text, { className: "about" });

function estimateCell(row, estimate, className) {
  if (!isNumber(estimate.beta) || !isNumber(estimate.low)) return "withheld";
  const [value, limits] = inWords(row, estimate).split(/(?=\()/);
  return html("span", value, { className }) + html("span", limits, { className: "limits" });
}

function colocalisationCell(row) {
  if (!isNumber(PAIRS.pp_h4[row])) return "not assessed";
  const verdict = PAIRS.colocalised[row] ? "shared variant" : level("flags", row).includes("distinct_variants") ? "distinct variants" : "inconclusive";
  return verdict + aside(`PP.H4 ${PAIRS.pp_h4[row].toFixed(2)}`);
}

function replicationCell(row) {
  const verdict = { 1: "replicated", 0: "opposite direction" }[PAIRS.same_sign[row]] ?? "no discovery estimate";
  return verdict + (isNumber(PAIRS.power?.[row]) ? aside(`power ${Math.round(100 * PAIRS.power[row])}%`) : "");
}

const FINDING_COLUMNS = [
  { title: "Exposure → outcome", bare: true, cell: (row) => (pageOf(row) ? html("a", nameOf(row), { href: pageOf(row) }) : escaped(nameOf(row))) },
  { title: `Causal effect (${LEVEL} CI)`, className: "number", cell: (row) => estimateCell(row, causalOf(row), "causal") + html("span", shownUnitOf(row), { className: "about unit" }) },
  { title: `Observational (${LEVEL} CI)`, className: "number", cell: (row) => estimateCell(row, observationalOf(row), "") },
  { title: "p", className: "number", cell: (row) => pValue(PAIRS.neg_log10_p[row]) + aside(`q ${pValue(-Math.log10(PAIRS.q[row]))}`) },
  { title: "People", className: "number", cell: sizeCell },
  PAIRS.same_sign && { title: "Replication", cell: replicationCell },
  PAIRS.pp_h4 && { title: "Colocalisation", cell: colocalisationCell },
  PAIRS.p_difference && { title: `p between ${DATA.parts}`, className: "number", cell: (row) => pValue(-Math.log10(PAIRS.p_difference[row])) },
  { title: "Cautions", bare: true, cell: (row) => cautionMarks(row) || html("span", "no caution", { className: "small" }) },
].filter(Boolean);

// Fill a menu with those of `choices`, each [text, name in the address, test of a row], that some finding passes.
// Return the test of whichever is chosen.
function findingsMenu(menu, choices, changed) {
  const tests = [];
  for (const [text, name, keep, count = FINDINGS.filter(keep).length] of choices) {
    if (count) addChoice(menu, `${shortened(text, 50)} (${integer(count)})`, tests.push(keep) - 1, name);
  }
  bindMenu(menu, changed);
  return (row) => tests[menu.value]?.(row) ?? true;
}

function findingsFilter(changed) {
  const counts = new Uint32Array(EXPOSURES.length);
  for (const row of FINDINGS) counts[PAIRS.exposure[row]]++;
  const categories = CATEGORIES.length > 1 ? CATEGORIES : [];
  const menus = {
    "findings-outcomes": [
      ["Diseases", "diseases", (row) => isDisease(outcomeOf(row))],
      ["Continuous traits", "continuous", (row) => !isDisease(outcomeOf(row))],
      ...categories.map((name) => [`Category: ${name || "Other"}`, `category ${name}`, (row) => outcomeOf(row).category === name]),
    ],
    "findings-exposure": [...EXPOSURES].sort(byLabel).map(({ label, name, code }) => [label, name, (row) => PAIRS.exposure[row] === code, counts[code]]),
    "findings-evidence": [
      ["Without a caution", "no caution", (row) => level("flags", row) === ""],
      ["Colocalised", "colocalised", (row) => PAIRS.colocalised[row]],
      ["Replicated", "replicated", (row) => PAIRS.same_sign?.[row] === 1],
    ],
  };
  const tests = Object.entries(menus).map(([id, choices]) => findingsMenu(byId(id), choices, changed));
  return (row) => tests.every((keep) => keep(row));
}

// What the menus have chosen, for a figure that will be seen without them.
function narrowing() {
  const chosen = [...document.querySelectorAll("#findings select")].filter((menu) => menu.value);
  return chosen.length ? `(${chosen.map((menu) => menu.selectedOptions[0].text.replace(/ \S+$/, "")).join("; ")})` : "";
}

function listFindings(rows) {
  const table = byId("findings-table");
  table.replaceChildren();
  table.createTHead().insertRow().append(...FINDING_COLUMNS.map(({ title, className = "" }) => element("th", title, { className })));
  const body = table.createTBody();
  for (const row of rows) {
    const line = body.insertRow();
    for (const { title, bare, className = "", cell } of FINDING_COLUMNS) {
      const made = Object.assign(line.insertCell(), { className, innerHTML: cell(row) });
      if (!bare) made.dataset.title = title;
    }
  }
  const cautions = new Set(rows.flatMap((row) => cautionsIn(level("flags", row))));
  const explained = byId("findings-cautions");
  explained.hidden = !cautions.size;
  explained.lastChild.innerHTML = [...cautions].map(({ short, detail }) => `<li>${html("b", `${short[0].toUpperCase()}${short.slice(1)}.`)} ${escaped(detail)}</li>`).join("");
}

function showFindings() {
  const [status, previous, next] = byId("findings-pages").children;
  const keep = findingsFilter(() => {
    turnTo(1);
    map.redraw();
  });
  let chosen, listed, page, forest;
  function turnTo(wanted) {
    chosen = FINDINGS.filter(keep);
    const last = Math.max(Math.ceil(chosen.length / FINDINGS_A_PAGE), 1);
    page = Math.min(Math.max(wanted, 1), last);
    const start = (page - 1) * FINDINGS_A_PAGE;
    listed = chosen.slice(start, start + FINDINGS_A_PAGE);
    listFindings(listed);
    status.textContent = chosen.length ? `${integer(start + 1)} to ${integer(start + listed.length)} of ${integer(chosen.length)}` : "No finding matches.";
    Object.assign(previous, { disabled: page === 1, hidden: last === 1 });
    Object.assign(next, { disabled: page === last, hidden: last === 1 });
    remember({ "findings-page": page === 1 ? null : page });
    forest?.redraw();
  }
  previous.addEventListener("click", () => turnTo(page - 1));
  next.addEventListener("click", () => turnTo(page + 1));
  turnTo(parseInt(VIEW.get("findings-page")) || 1);

  forest = draw("findings-plot", (width) => findingsForest(listed, [chosen.length > listed.length ? status.textContent : "", narrowing()].join(" ").trim(), width));
  openOnClick(forest);
  const map = drawMap(() => chosen, narrowing);
}

if (FINDINGS.length) showFindings();
