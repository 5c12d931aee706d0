// The fitted model: its draws, its formula, and the utilities that follow from them.
"use strict";

const MARKET = JSON.parse(document.getElementById("market").textContent);
const DRAWS = MARKET.draws;
const BUYERS = MARKET.buyers;

function bytesOf(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return bytes;
}

function lookUp(codes, table) {
  const values = new Float32Array(codes.length);
  for (let i = 0; i < codes.length; i++) values[i] = table[codes[i]];
  return values;
}

/** Return a function from a draw to its values. An array of length 1 serves every draw. */
function unpack({ floats, codes, length }) {
  const numbers = new Float32Array(bytesOf(floats).buffer);
  const values = codes ? lookUp(bytesOf(codes), numbers) : numbers;
  const width = values.length / length;
  const rows = Array.from({ length }, (_, draw) => values.subarray(draw * width, (draw + 1) * width));
  return (draw) => rows[draw % length];
}

const ARRAYS = Object.fromEntries(
  Object.entries(MARKET.arrays).map(([name, packed]) => [name, unpack(packed)]),
);
const TASTES = MARKET.tastes.map((packed) => ({ term: packed.term, under: unpack(packed) }));

const OPERATIONS = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (...factors) => factors.reduce((product, factor) => product * factor, 1),
  "/": (a, b) => a / b,
  "**": Math.pow,
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  abs: Math.abs,
  exp: Math.exp,
  log: Math.log,
  log10: Math.log10,
  log1p: Math.log1p,
  log2: Math.log2,
  sqrt: Math.sqrt,
};

/** Evaluate a tree of `formula.py` on one product's values. */
function evaluate(tree, values) {
  if (typeof tree === "number") return tree;
  const [operation, ...operands] = tree;
  if (operation === "value") return values[operands[0]];
  if (operation === "is") return Number(values[operands[0]] === operands[1]);
  return Number(OPERATIONS[operation](...operands.map((operand) => evaluate(operand, values))));
}

function designOf(values) {
  return MARKET.terms.map((tree) => evaluate(tree, values));
}

function isDefined(values) {
  return values.every(Number.isFinite) && designOf(values).every(Number.isFinite);
}

function priceOf(values) {
  const { column, amounts } = MARKET.price;
  return amounts ? amounts[values[column]] : values[column];
}

/** Overwrite `out` with `start` plus every buyer's value of a row of the design, under one draw. */
function addUtilities(out, start, design, draw) {
  const common = ARRAYS.common(draw);
  let shared = 0;
  for (let term = 0; term < design.length; term++) shared += design[term] * common[term];
  out.set(start);
  if (shared !== 0) shiftAndScale(out, out, shared, 1);
  for (const { term, under } of TASTES) {
    if (design[term] !== 0) addTaste(out, design[term], under(draw));
  }
  return out;
}

/** Tastes have single precision. A loop that meets only one kind of array is the faster, so they get their own. */
function addTaste(utilities, x, tastes) {
  for (let i = 0; i < utilities.length; i++) utilities[i] += x * tastes[i];
}

const RECENT_UTILITIES = new Map();

/** Return a product's utilities by (draw, buyer). Recent ones are kept, since a change leaves most products alone. */
function utilitiesOf(design) {
  const key = design.join();
  const utilities = RECENT_UTILITIES.get(key) ?? newUtilities(design);
  RECENT_UTILITIES.delete(key);
  RECENT_UTILITIES.set(key, utilities);
  if (RECENT_UTILITIES.size > MARKET.mostProducts + 1)
    RECENT_UTILITIES.delete(RECENT_UTILITIES.keys().next().value);
  return utilities;
}

function newUtilities(design) {
  const all = new Float64Array(DRAWS * BUYERS);
  const byDraw = Array.from({ length: DRAWS }, (_, draw) => all.subarray(draw * BUYERS, (draw + 1) * BUYERS));
  return byDraw.map((zeros, draw) => addUtilities(zeros, zeros, design, draw));
}

/**
 * Return for each product a function from a draw to its demand shock.
 *
 * The first product with a fitted label has that label's shock. Any other is an entrant, whose shock has the same
 * spread and is independent. Its id says where to start in the one list of normal numbers, so it keeps its shocks.
 */
function shocksOf(products) {
  const taken = new Set();
  return products.map(({ id, values, isEntrant }) => {
    if (!ARRAYS.shocks) return () => 0;
    const level = values[MARKET.identity];
    if (isEntrant || taken.has(level)) {
      return (draw) => ARRAYS.entrantSd(draw)[level] * ARRAYS.entrantNoise(draw + id)[0];
    }
    taken.add(level);
    return (draw) => ARRAYS.shocks(draw)[level];
  });
}
