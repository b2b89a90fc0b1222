// What both kinds of page share: number formats (as in formats.py) and safe text.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const MISSING = "–";

const isNumber = (value) => typeof value === "number" && !Number.isNaN(value);
const grouping = new Intl.NumberFormat("en-US");
const integer = (value) => (isNumber(value) ? grouping.format(value) : "withheld");
const byId = (id) => document.getElementById(id);

const ARRAYS = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, float32: Float32Array, float64: Float64Array };

function unpack({ type, data }) {
  if (Uint8Array.fromBase64) return new ARRAYS[type](Uint8Array.fromBase64(data).buffer);
  const text = atob(data);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new ARRAYS[type](bytes.buffer);
}

function power(mantissa, exponent) {
  const raised = String(exponent).replace(/./g, (digit) => (digit === "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit]));
  return `${mantissa.replace("-", "−")}×10${raised}`;
}

function number(value, digits = 3) {
  if (!isNumber(value)) return MISSING;
  if (value === 0) return "0";
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "−∞";
  const [mantissa, text] = value.toExponential(digits - 1).split("e");
  const exponent = Number(text);
  if (exponent < -4 || exponent >= 7) return power(mantissa, exponent);
  return value.toFixed(Math.max(digits - 1 - exponent, 0)).replace("-", "−");
}

// The mantissa and exponent of a p-value given as -log10 p, which may be far too small for a float.
function pParts(logP, digits) {
  const exponent = -Math.ceil(logP);
  const [mantissa, carry] = (10 ** (-logP - exponent)).toExponential(digits - 1).split("e");
  return [mantissa, exponent + Number(carry)];
}

function pValue(logP) {
  if (!isNumber(logP)) return MISSING;
  if (logP === Infinity) return "< 10⁻³⁰⁰";
  return logP > 300 ? power(...pParts(logP, 2)) : number(10 ** -logP, 2);
}

function interval(beta, low, high, odds) {
  const values = [beta, low, high].map((value) => (odds ? Math.exp(value) : value));
  const place = (value) => Math.floor(Math.log10(Math.abs(value)));
  const [middle, from, to] = values.map((value) => {
    const needed = place(value) - place((values[2] - values[1]) / 2) + 2;
    const least = !odds ? 1 : value >= 1 ? 3 : 2;
    return number(value, Number.isFinite(needed) ? Math.min(Math.max(needed, least), 10) : 3);
  });
  return `${middle} (${from} to ${to})`;
}

// Plotly and DataTables both read strings as markup, so every name goes through this.
function escaped(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

const shortened = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}
