// Add the buyers up to draws of the shares, and summarise those.

/** One market under one draw after another. `variants` are other values for the product at the place `own`. */
class Simulation {
  constructor(products, isIncluded, own, variants) {
    const designs = products.map(({ values }) => designOf(values));
    this.withoutShocks = designs.map(utilitiesOf);
    this.shocks = shocksOf(products);
    // A variant differs in few terms, so the difference is the cheaper to evaluate.
    this.differences = variants.map((values) => designOf(values).map((x, term) => x - designs[own][term]));
    this.rule = ruleFor(products, own);
    this.isIncluded = Uint8Array.from(isIncluded);
    this.utilities = vectors(products.length + (MARKET.outside ? 1 : 0));
    [this.weights, this.variant] = vectors(2);
  }

  /** Return the weight of the included buyers, and how much of it goes to each option and to each variant. */
  under(draw) {
    const { rule } = this;
    const utilities = this.utilities.map((out, j) => this.shocked(out, j, draw));
    const weights = this.weigh(ARRAYS.weights(draw), ARRAYS.groups(draw));
    const variantOf = (difference) => addUtilities(this.variant, utilities[rule.own], difference, draw);
    rule.meet(utilities, draw);
    return {
      part: total(weights),
      shares: rule.shares(utilities, weights),
      variants: this.differences.map((difference) => rule.ownShare(variantOf(difference), weights)),
    };
  }

  shocked(out, option, draw) {
    const utility = this.withoutShocks[option]?.[draw] ?? out; // taking none is worth the zeros that `out` began with
    const shock = this.shocks[option]?.(draw);
    return shock ? shiftAndScale(out, utility, shock, 1) : utility;
  }

  weigh(weights, groups) {
    for (let i = 0; i < BUYERS; i++) this.weights[i] = weights[i] * this.isIncluded[groups[i] | 0];
    return this.weights;
  }
}

/**
 * Return draws of the `shares` of each option, of each variant's, and of the segment's `part` of the market.
 *
 * `segment` has a level for each filter, or -1 for all. A draw in which nobody belongs to it is left out.
 */
function simulate(products, segment, own = 0, variants = []) {
  const isIncluded = MARKET.groups.map((levels) =>
    segment.every((level, k) => level < 0 || level === levels[k]),
  );
  const simulation = new Simulation(products, isIncluded, own, variants);
  const draws = Array.from({ length: DRAWS }, (_, draw) => simulation.under(draw)).filter(
    ({ part }) => part > 0,
  );
  const columns = (kind, items) =>
    items.map((_, place) => draws.map((draw) => draw[kind][place] / draw.part));
  return {
    part: draws.map(({ part }) => part),
    shares: columns("shares", simulation.utilities),
    variants: columns("variants", variants),
  };
}

/** Tell whether every draw's shares add up to 1, as they do unless utilities are so vast that digits are lost. */
function addsUp({ part, shares }) {
  return part.every((_, draw) => Math.abs(total(shares.map((own) => own[draw])) - 1) < 1e-4);
}

function revenueOf(shares, price, part, size) {
  return shares.map((share, draw) => share * price * part[draw] * size);
}

function average(values) {
  return total(values) / values.length;
}

function quantile(sorted, level) {
  const place = level * (sorted.length - 1);
  const below = sorted[Math.floor(place)];
  return below + (place % 1) * (sorted[Math.ceil(place)] - below);
}

/** Return the Monte Carlo standard error of a mean, as if the draws were a first-order autoregression. */
function errorOf(draws, mean) {
  const apart = draws.map((value) => value - mean);
  const variance = average(apart.map((value) => value * value));
  if (variance === 0) return 0;
  const correlation = Math.max(0, average(apart.map((value, i) => value * (apart[i + 1] ?? 0))) / variance);
  return Math.sqrt(((variance / (draws.length - 1)) * (1 + correlation)) / (1 - correlation));
}

function summarise(draws) {
  const sorted = Float64Array.from(draws).sort();
  const mean = average(draws);
  const tail = (1 - MARKET.prob) / 2;
  return {
    mean,
    lower: quantile(sorted, tail),
    upper: quantile(sorted, 1 - tail),
    error: errorOf(draws, mean),
  };
}
