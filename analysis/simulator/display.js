// Make elements and write numbers. A label only ever becomes a text node, so it is never read as markup.

const COLOURS = [
  "#2563a8",
  "#c4580b",
  "#1f7a58",
  "#8a4fb0",
  "#b3325a",
  "#0f7f91",
  "#857000",
  "#5b5fd1",
  "#7a5238",
];
const GREY = "#8a939c";

function byId(id) {
  return document.getElementById(id);
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter((child) => child !== null));
  return node;
}

function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function optionsOf(labels, values = [...labels.keys()]) {
  return labels.map((label, place) => element("option", { value: values[place] }, label));
}

function colourOf(product) {
  return product ? COLOURS[product.id % COLOURS.length] : GREY;
}

function nameOf(product) {
  return product.name.trim() || "Unnamed product";
}

const FORMATS = new Map();

/** Making a format takes far longer than using it, so each is kept. */
function formatted(value, options) {
  const key = JSON.stringify(options);
  if (!FORMATS.has(key)) FORMATS.set(key, new Intl.NumberFormat("en", options));
  return FORMATS.get(key).format(value).replace("-", "\u2212");
}

function plain(value) {
  return formatted(value, { maximumSignificantDigits: 7 });
}

const SUFFIXES = ["", "K", "M", "B", "T"];

/** Return what writes numbers up to this size with about three digits, all with the same decimals and suffix. */
function writerFor(largest, leastDecimals = 0) {
  const power = Math.floor(Math.log10(largest || 1));
  const thousands = power < 4 ? 0 : Math.min(Math.floor(power / 3), SUFFIXES.length - 1);
  const decimals = Math.min(6, Math.max(thousands ? 1 : leastDecimals, 2 - power + 3 * thousands));
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (value, isChange) => {
    const signDisplay = isChange ? "exceptZero" : "negative";
    return formatted(value / 1000 ** thousands, { ...digits, signDisplay }) + SUFFIXES[thousands];
  };
}

function percentWriterFor(largest) {
  const write = writerFor(100 * largest, 1);
  return (value, isChange) => write(100 * value, isChange);
}

/** Return the first of 1, 2, 5, 10 and so on that is at least this large. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least || 1));
  return Number((power * [1, 2, 5, 10].find((step) => step * power >= least * 0.999)).toPrecision(1));
}
