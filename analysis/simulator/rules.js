// The choice rules, for all the buyers of one draw. They work in logarithms, so no utility overflows.
//
// One product is the rule's `own`. `meet` takes in its rivals, after which `ownShare` is cheap at any utilities, as a
// price curve needs. `shares` gives every option's. Any option to take none is last, with utility 0.

class Logit {
  constructor(levels, own) {
    this.own = own;
    [this.rivals, this.inclusive] = vectors(2);
  }

  meet(utilities) {
    this.rivals.fill(-Infinity);
    utilities.forEach((utility, j) => j !== this.own && logAdd(this.rivals, this.rivals, 1, utility));
  }

  include(ownUtility) {
    logAdd(this.inclusive, this.rivals, 1, ownUtility);
  }

  shareOf(utility, weights) {
    return weightedRatio(weights, utility, this.inclusive);
  }

  ownShare(utility, weights) {
    return weightedExpit(weights, utility, this.rivals);
  }

  shares(utilities, weights) {
    this.include(utilities[this.own]);
    return utilities.map((utility) => this.shareOf(utility, weights));
  }
}

/** A logit among the products, and then the one taken against none. */
class TwoStep extends Logit {
  constructor(levels, own) {
    super(levels, own);
    [this.none, this.divisor] = vectors(2);
  }

  meet(utilities) {
    super.meet(utilities.slice(0, -1));
  }

  shareOf(utility, weights) {
    logAdd(this.divisor, this.none, -1, utility);
    return weightedRatio(weights, utility, add(this.divisor, this.divisor, 1, this.inclusive));
  }

  ownShare(utility, weights) {
    this.include(utility);
    return this.shareOf(utility, weights);
  }

  shares(utilities, weights) {
    const bought = super.shares(utilities.slice(0, -1), weights);
    return [...bought, Math.max(0, total(weights) - total(bought))];
  }
}

/**
 * The generalised nested logit, in which a product nests as its fitted level does. A link puts an option in a nest.
 *
 *     scaled[link] = (utility + log allocation) / logsum,    size[nest] = log(sum of exp(scaled))
 *     share[link] = exp(scaled - size) * exp(logsum * size - inclusive)
 */
class Nested {
  constructor(levels, own) {
    const count = ARRAYS.logsums(0).length;
    const linksOf = (place) =>
      levels
        .map((level, option) => ({ option, cell: level * count + place }))
        .filter(({ cell }) => ARRAYS.allocations(0)[cell] > MARKET.logOfZero)
        .map((link) => ({ ...link, scaled: vectors(1)[0] }));
    const nestOf = (links, place) => {
      const [rivals, size] = vectors(2);
      return { place, links, rivals, size, ownLink: links.find(({ option }) => option === own) };
    };
    this.own = own;
    this.nests = Array.from({ length: count }, (_, place) => nestOf(linksOf(place), place));
    this.ownNests = this.nests.filter(({ ownLink }) => ownLink);
    [this.otherNests, this.inclusive, this.divisor] = vectors(3);
  }

  scale(link, nest, utility) {
    return shiftAndScale(link.scaled, utility, this.allocations[link.cell], 1 / this.logsums[nest.place]);
  }

  meet(utilities, draw) {
    this.logsums = ARRAYS.logsums(draw);
    this.allocations = ARRAYS.allocations(draw);
    this.otherNests.fill(-Infinity);
    for (const nest of this.nests) {
      const size = (nest.ownLink ? nest.rivals : nest.size).fill(-Infinity);
      for (const link of nest.links) {
        if (link !== nest.ownLink) logAdd(size, size, 1, this.scale(link, nest, utilities[link.option]));
      }
      if (!nest.ownLink) logAdd(this.otherNests, this.otherNests, this.logsums[nest.place], size);
    }
  }

  include(ownUtility) {
    this.inclusive.set(this.otherNests);
    for (const nest of this.ownNests) {
      logAdd(nest.size, nest.rivals, 1, this.scale(nest.ownLink, nest, ownUtility));
      logAdd(this.inclusive, this.inclusive, this.logsums[nest.place], nest.size);
    }
  }

  divisorOf(nest) {
    return add(this.divisor, this.inclusive, 1 - this.logsums[nest.place], nest.size);
  }

  ownShare(utility, weights) {
    this.include(utility);
    return total(
      this.ownNests.map((nest) => weightedRatio(weights, nest.ownLink.scaled, this.divisorOf(nest))),
    );
  }

  shares(utilities, weights) {
    const shares = utilities.map(() => 0);
    this.include(utilities[this.own]);
    for (const nest of this.nests) {
      const divisor = this.divisorOf(nest);
      for (const { option, scaled } of nest.links) shares[option] += weightedRatio(weights, scaled, divisor);
    }
    return shares;
  }
}

function ruleFor(products, own) {
  const levels = products.map(({ values }) => values[MARKET.identity]);
  const none = MARKET.columns[MARKET.identity]?.levels.length;
  const Rule = { logit: Logit, twoStep: TwoStep, nested: Nested }[MARKET.rule];
  return new Rule(MARKET.outside ? [...levels, none] : levels, own);
}
