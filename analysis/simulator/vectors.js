// Arithmetic on one number for each buyer. A result overwrites the first argument, which may be an operand too.
//
// A redraw takes millions of exponentials and logarithms, and the browser's own are slow. Ours are read from tables,
// to about seven digits.

const STEPS = 1024;
const WIDEST_GAP = 32;

function tabulate(formula, width = WIDEST_GAP) {
  return Float64Array.from({ length: width * STEPS + 2 }, (_, k) => formula(k / STEPS));
}

function interpolate(table, x) {
  const place = x * STEPS;
  const below = place | 0;
  return table[below] + (place - below) * (table[below + 1] - table[below]);
}

const DECAY = tabulate((gap) => Math.exp(-gap));
const ABOVE_MIDDLE = tabulate((gap) => gap / 2 + Math.log1p(Math.exp(-gap)));
const SHIFTED_EXPIT = tabulate((x) => 1 / (1 + Math.exp(WIDEST_GAP - x)), 2 * WIDEST_GAP);

function vectors(count) {
  return Array.from({ length: count }, () => new Float64Array(BUYERS));
}

/** out = (a + shift) * factor */
function shiftAndScale(out, a, shift, factor) {
  for (let i = 0; i < out.length; i++) out[i] = (a[i] + shift) * factor;
  return out;
}

/** out = a + factor * b */
function add(out, a, factor, b) {
  for (let i = 0; i < out.length; i++) out[i] = a[i] + factor * b[i];
  return out;
}

/** out = log(exp(a) + exp(factor * b)) */
function logAdd(out, a, factor, b) {
  for (let i = 0; i < out.length; i++) {
    const scaled = factor * b[i];
    const gap = Math.abs(a[i] - scaled);
    out[i] = gap < WIDEST_GAP ? (a[i] + scaled) / 2 + interpolate(ABOVE_MIDDLE, gap) : Math.max(a[i], scaled);
  }
  return out;
}

/** Return the sum of weights * exp(a - b), where a is at most b. */
function weightedRatio(weights, a, b) {
  let sum = 0;
  for (let i = 0; i < weights.length; i++) {
    const gap = b[i] - a[i];
    if (gap < WIDEST_GAP) sum += weights[i] * interpolate(DECAY, gap);
  }
  return sum;
}

/** Return the sum of weights * exp(a) / (exp(a) + exp(b)). */
function weightedExpit(weights, a, b) {
  let sum = 0;
  for (let i = 0; i < weights.length; i++) {
    const lead = a[i] - b[i];
    if (Math.abs(lead) < WIDEST_GAP) sum += weights[i] * interpolate(SHIFTED_EXPIT, lead + WIDEST_GAP);
    else if (lead > 0) sum += weights[i];
  }
  return sum;
}

function total(values) {
  let sum = 0;
  for (let i = 0; i < values.length; i++) sum += values[i];
  return sum;
}
