// Add the buyers up to draws of the shares, and summarise those.

function vectors(count, length) {
  return Array.from({ length: count }, () => new Float64Array(length));
}

/** One market under one draw after another. `variants` are other values for the product at the place `own`. */
class Simulation {
  constructor(products, isIncluded, own, variants) {
    const designs = products.map(({ values }) => designOf(values));
    this.utilities = designs.map(utilitiesOf);
    this.shocksUnder = shocksOf(products);
    // A variant differs in few terms, so the difference is the cheaper to evaluate.
    this.differences = variants.map((values) => designOf(values).map((x, term) => x - designs[own][term]));
    this.gains = vectors(variants.length, BUYERS);
    this.rule = ruleFor(products, own);
    this.isIncluded = isIncluded;
    this.options = products.length + (MARKET.outside ? 1 : 0);
    [this.utility, this.shocks, this.shares] = vectors(3, this.options);
    this.sums = new Float64Array(this.options + variants.length);
  }

  /** Return the weight of the included buyers, and how much of it goes to each option and then each variant. */
  totals(draw) {
    const weights = ARRAYS.weights(draw);
    const groups = ARRAYS.groups(draw);
    let part = 0;
    this.setDraw(draw);
    for (let buyer = 0; buyer < BUYERS; buyer++) {
      if (!this.isIncluded[groups[buyer] | 0]) continue;
      this.add(draw, buyer, weights[buyer]);
      part += weights[buyer];
    }
    return { part, sums: Array.from(this.sums) };
  }

  setDraw(draw) {
    this.shocksUnder.forEach((shock, j) => (this.shocks[j] = shock(draw)));
    this.differences.forEach((difference, k) => fillUtilities(this.gains[k], difference, draw));
    this.rule.setDraw(draw);
    this.sums.fill(0);
  }

  add(draw, buyer, weight) {
    const { rule, options, utilities, utility, shocks, shares, gains, sums } = this;
    for (let j = 0; j < utilities.length; j++) utility[j] = utilities[j][draw * BUYERS + buyer] + shocks[j];
    rule.meet(utility);
    rule.share(utility, shares);
    for (let j = 0; j < options; j++) sums[j] += weight * shares[j];
    const own = utility[rule.own];
    for (let k = 0; k < gains.length; k++) sums[options + k] += weight * rule.ownShare(own + gains[k][buyer]);
  }
}

/**
 * Return draws of the `shares` of each option, of each variant's, and of the segment's `part` of the market.
 *
 * `segment` has a level for each filter, or -1 for all. A draw in which nobody belongs to it is left out.
 */
function simulate(products, segment, own = 0, variants = []) {
  const isIncluded = MARKET.groups.map((levels) => segment.every((level, k) => level < 0 || level === levels[k]));
  const simulation = new Simulation(products, isIncluded, own, variants);
  const draws = Array.from({ length: DRAWS }, (_, draw) => simulation.totals(draw)).filter(({ part }) => part > 0);
  const column = (place) => draws.map(({ part, sums }) => sums[place] / part);
  return {
    part: draws.map(({ part }) => part),
    shares: Array.from({ length: simulation.options }, (_, j) => column(j)),
    variants: variants.map((_, k) => column(simulation.options + k)),
  };
}

function revenueOf(shares, price, part, size) {
  return shares.map((share, draw) => share * price * part[draw] * size);
}

function average(values) {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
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
  return { mean, lower: quantile(sorted, tail), upper: quantile(sorted, 1 - tail), error: errorOf(draws, mean) };
}
