// The choice rules, for one buyer at a time.
//
// One product is the rule's `own`. `meet` takes in its rivals, after which `ownShare` is cheap at any utility, as a
// price curve needs. `share` then gives every option's probability. Any option to take none is last, with utility 0.

/** Turn some of the values into probabilities, and return the logarithm of the sum of their exponentials. */
function softmax(values, from, to) {
  let top = -Infinity;
  for (let i = from; i < to; i++) top = values[i] > top ? values[i] : top;
  if (top === -Infinity) {
    values.fill(0, from, to);
    return top;
  }
  let sum = 0;
  for (let i = from; i < to; i++) sum += values[i] = values[i] > -Infinity ? Math.exp(values[i] - top) : 0;
  const scale = 1 / sum;
  for (let i = from; i < to; i++) values[i] *= scale;
  return top + Math.log(sum);
}

function expit(x) {
  return 1 / (1 + Math.exp(-x));
}

class Logit {
  constructor(levels, own) {
    this.own = own;
    this.rivals = new Float64Array(levels.length);
    this.inclusive = -Infinity;
  }

  setDraw() {}

  meet(utilities) {
    const { rivals } = this;
    for (let j = 0; j < rivals.length; j++) rivals[j] = j === this.own ? -Infinity : utilities[j];
    this.inclusive = softmax(rivals, 0, rivals.length);
  }

  ownShare(utility) {
    return expit(utility - this.inclusive);
  }

  share(utilities, shares) {
    const own = expit(utilities[this.own] - this.inclusive);
    for (let j = 0; j < this.rivals.length; j++) shares[j] = (1 - own) * this.rivals[j];
    shares[this.own] = own;
  }
}

/** A logit among the products, and then the one taken against none. */
class TwoStep extends Logit {
  constructor(levels, own) {
    super(levels.slice(0, -1), own);
  }

  ownShare(utility) {
    return super.ownShare(utility) * expit(utility);
  }

  share(utilities, shares) {
    super.share(utilities, shares);
    const none = this.rivals.length;
    shares[none] = 1;
    for (let j = 0; j < none; j++) shares[none] -= shares[j] *= expit(utilities[j]);
  }
}

/** The generalised nested logit. A link puts an option in a nest, and a product nests as its fitted level does. */
class Nested {
  constructor(levels, own) {
    const count = ARRAYS.logsums(0).length;
    const linksOf = (nest) =>
      levels
        .map((level, option) => ({ nest, option, cell: level * count + nest }))
        .filter(({ cell }) => ARRAYS.allocations(0)[cell] > MARKET.logOfZero);
    const nests = Array.from({ length: count }, (_, nest) => linksOf(nest));
    this.own = own;
    this.ownLinks = nests.flat().filter(({ option }) => option === own);
    this.links = nests.flat().filter(({ option }) => option !== own);
    this.ends = nests.map((_, last) => this.links.filter(({ nest }) => nest <= last).length);
    this.within = new Float64Array(this.links.length);
    this.sizes = new Float64Array(count);
    this.nestShares = new Float64Array(count);
    this.ownWithin = new Float64Array(this.ownLinks.length);
    this.ownNests = new Float64Array(this.ownLinks.length + 1); // the last stands for all the other nests
    this.inclusive = -Infinity;
  }

  setDraw(draw) {
    this.logsums = ARRAYS.logsums(draw);
    this.allocations = ARRAYS.allocations(draw);
  }

  scaled(utility, link) {
    return (utility + this.allocations[link.cell]) / this.logsums[link.nest];
  }

  meet(utilities) {
    const { links, within, sizes, nestShares, ends } = this;
    for (let k = 0; k < links.length; k++) within[k] = this.scaled(utilities[links[k].option], links[k]);
    for (let nest = 0; nest < sizes.length; nest++) {
      sizes[nest] = softmax(within, nest ? ends[nest - 1] : 0, ends[nest]);
      nestShares[nest] = this.logsums[nest] * sizes[nest];
    }
    for (const { nest } of this.ownLinks) nestShares[nest] = -Infinity;
    this.inclusive = softmax(nestShares, 0, nestShares.length);
  }

  ownShare(utility) {
    const { ownLinks, ownWithin, ownNests } = this;
    for (let k = 0; k < ownLinks.length; k++) {
      const own = this.scaled(utility, ownLinks[k]);
      const rivals = this.sizes[ownLinks[k].nest];
      const odds = Math.exp(-Math.abs(own - rivals));
      ownWithin[k] = (own > rivals ? 1 : odds) / (1 + odds);
      ownNests[k] = this.logsums[ownLinks[k].nest] * (Math.max(own, rivals) + Math.log(1 + odds));
    }
    ownNests[ownLinks.length] = this.inclusive;
    softmax(ownNests, 0, ownNests.length);
    let share = 0;
    for (let k = 0; k < ownLinks.length; k++) share += ownNests[k] * ownWithin[k];
    return share;
  }

  share(utilities, shares) {
    const { links, ownLinks, ownNests, nestShares } = this;
    shares.fill(0);
    shares[this.own] = this.ownShare(utilities[this.own]);
    for (let nest = 0; nest < nestShares.length; nest++) nestShares[nest] *= ownNests[ownLinks.length];
    for (let k = 0; k < ownLinks.length; k++) nestShares[ownLinks[k].nest] = ownNests[k] * (1 - this.ownWithin[k]);
    for (let k = 0; k < links.length; k++) shares[links[k].option] += nestShares[links[k].nest] * this.within[k];
  }
}

function ruleFor(products, own) {
  const levels = products.map(({ values }) => values[MARKET.identity]);
  const none = MARKET.columns[MARKET.identity]?.levels.length;
  const Rule = { logit: Logit, twoStep: TwoStep, nested: Nested }[MARKET.rule];
  return new Rule(MARKET.outside ? [...levels, none] : levels, own);
}
