// A large scan's page opens with its strongest pairs, which include every finding. The others are loaded when wanted.
"use strict";

const allLoaded = () => PAIR_DATA.loaded === PAIR_DATA.rows;
const notices = [...document.querySelectorAll(".partial")];
let loading;

function notify(text, offer) {
  for (const notice of notices) {
    notice.replaceChildren(text, ...(offer ? [element("button", "Load all pairs", { type: "button", onclick: whenAllLoaded })] : []));
    notice.hidden = allLoaded();
  }
}

// A page that is opened from a file may run another file, but not read one.
function runScript(file) {
  return new Promise((onload, reject) => {
    const onerror = () => reject(new Error(`assets/${file} could not be read. Copy the whole report folder.`));
    document.head.append(element("script", "", { src: `assets/${file}`, onload, onerror }));
  });
}

// The inverse of _deflated in pairs_data.py.
async function inflateInto(column, start, data) {
  const stream = new Blob([unpack({ type: "uint8", data })]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = column.BYTES_PER_ELEMENT;
  const [bytes, count] = [new Uint8Array(column.buffer, start * size), planes.length / size];
  for (let byte = 0; byte < size; byte++) for (let i = 0; i < count; i++) bytes[i * size + byte] = planes[byte * count + i];
}

async function loadParts() {
  const whole = {};
  for (const [name, column] of Object.entries(PAIRS)) (whole[name] = new column.constructor(LENGTHS[name])).set(column);
  for (const [file, start] of Object.entries(PAIR_DATA.parts)) {
    notify(`Loading: ${integer(start)} of ${integer(PAIR_DATA.rows)} pairs.`);
    await runScript(file);
    await Promise.all(Object.entries(PAIR_DATA.part).map(([name, data]) => inflateInto(whole[name], start, data)));
  }
  Object.assign(PAIRS, whole);
  Object.assign(PAIR_DATA, { loaded: PAIR_DATA.rows, part: null });
  notify("");
  dispatchEvent(new Event("pairsloaded"));
}

// After a failure, whatever waits goes on waiting for the reader to try again.
function whenAllLoaded() {
  if (allLoaded()) return Promise.resolve();
  loading ??= loadParts().catch((error) => {
    loading = null;
    notify(`Not all pairs are shown: ${error.message}`, true);
  });
  return new Promise((resolve) => addEventListener("pairsloaded", resolve, { once: true }));
}

notify(`So far this has the first ${integer(PAIR_DATA.loaded)} of ${integer(PAIR_DATA.rows)} pairs: the findings, and the next smallest p-values.`, true);
