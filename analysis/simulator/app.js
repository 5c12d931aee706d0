// The state of the page, and what each of the reader's actions does to it.

const OPENING = MARKET.products.map((product, id) => ({ ...product, id }));

const state = {
  products: structuredClone(OPENING),
  base: { products: OPENING, result: null },
  nextId: OPENING.length,
  curveId: 0,
  segment: MARKET.filters.map(() => -1),
  size: MARKET.size,
  rows: [],
};

function announce(text) {
  byId("status").textContent = text;
}

/** Show the results, or in their place the reason why there are none. */
function showProblem(text) {
  byId("problem").textContent = text;
  byId("problem").hidden = !text;
  byId("outcome").hidden = byId("save").disabled = byId("keep").disabled = Boolean(text);
  if (text) showSharesOnCards(state.products, []);
}

function problemWithInput() {
  const faulty = state.products.find(({ values }) => !isDefined(values));
  if (faulty) return `There are no results until the values of ${nameOf(faulty)} are mended.`;
  return state.size > 0 ? "" : "Enter a market size above zero.";
}

/** Simulate the market with the price curve of one product. Return that curve's `own` place too. */
function simulateState() {
  const own = Math.max(
    0,
    state.products.findIndex(({ id }) => id === state.curveId),
  );
  const variants = MARKET.price ? priceVariants(state.products[own].values) : [];
  return { own, variants, result: simulate(state.products, state.segment, own, variants) };
}

function redraw() {
  markEditor(state.products);
  const problem = problemWithInput();
  if (problem) return showProblem(problem);
  const { own, variants, result } = simulateState();
  if (!result.part.length) return showProblem("Nobody in the study belongs to all of these segments.");
  if (!addsUp(result)) return showProblem("These values are too large for the model.");
  showProblem("");
  showResults(result);
  if (MARKET.price) showPrices(own, variants, result);
}

function isBaseCase() {
  const market = (products) => JSON.stringify(products.map(({ name, ...rest }) => rest));
  return market(state.products) === market(state.base.products);
}

function showResults(result) {
  const { products, base } = state;
  base.result ??= isBaseCase() ? result : simulate(base.products, state.segment);
  state.rows = tableRows(products, result, base, state.size);
  const scales = scalesOf(state.rows);
  const shares = products.map((_, j) => `${scales.percent(state.rows[j].share.mean)}%`);
  showTable(state.rows, scales);
  showSharesOnCards(products, shares);
  byId("part").textContent = segmentNote(result.part);
  announce(`Shares: ${products.map((product, j) => `${nameOf(product)} ${shares[j]}`).join(", ")}.`);
}

function segmentNote(part) {
  const named = MARKET.filters.flatMap(({ name, levels }, k) =>
    state.segment[k] < 0 ? [] : `${name}: ${levels[state.segment[k]]}`,
  );
  const size = formatted(100 * average(part), { maximumSignificantDigits: 2 });
  return named.length ? `This segment (${named.join(", ")}) is ${size}% of the market.` : "";
}

function showPrices(own, variants, result) {
  const { products } = state;
  state.curveId = products[own].id;
  byId("curve-product").replaceChildren(
    ...optionsOf(
      products.map(nameOf),
      products.map(({ id }) => id),
    ),
  );
  byId("curve-product").value = state.curveId;
  showCurve(products[own], curvePoints(products[own], own, variants, result, state.size));
}

/** Rebuild the cards for other products, and put the focus on one of them. */
function setProducts(products, focused) {
  state.products = products;
  buildEditor(products, ACTIONS);
  redraw();
  if (focused) cardOf(focused).querySelector(".name").focus();
}

function addProduct(model, name, place) {
  const product = { ...structuredClone(model), name, isEntrant: true, id: state.nextId++ };
  state.curveId = product.id;
  setProducts([...state.products.slice(0, place), product, ...state.products.slice(place)], product);
}

/** A product that bears its level's name goes on doing so when it takes another level. */
function changeIdentity(product, level) {
  const { levels } = MARKET.columns[MARKET.identity];
  if (product.name === levels[product.values[MARKET.identity]]) {
    product.name = cardOf(product).querySelector(".name").value = levels[level];
  }
  product.isEntrant = state.products.some(
    (other) => other !== product && other.values[MARKET.identity] === level && !other.isEntrant,
  );
}

const ACTIONS = {
  set(product, place, value) {
    if (place === MARKET.identity) changeIdentity(product, value);
    if (place === MARKET.price?.column) state.curveId = product.id;
    product.values[place] = value;
    redraw();
  },
  setForAll(place, value) {
    for (const product of state.products) product.values[place] = value;
    redraw();
  },
  rename(product, name) {
    product.name = name;
    redraw();
  },
  copy(product) {
    addProduct(product, `${nameOf(product)} (copy)`, state.products.indexOf(product) + 1);
  },
  remove(product) {
    const rest = state.products.filter((other) => other !== product);
    setProducts(rest, rest[state.products.indexOf(product)] ?? rest.at(-1));
  },
};

function keepAsBase() {
  state.base = { products: structuredClone(state.products), result: null };
  redraw();
  announce("This market is now the base case.");
}

function filterField({ name, levels }, k) {
  const select = element("select", {}, ...optionsOf(["Everyone", ...levels], [-1, ...levels.keys()]));
  select.addEventListener("input", () => {
    state.segment[k] = Number(select.value);
    state.base.result = null;
    redraw();
  });
  return element("label", {}, element("span", {}, name), select);
}

/** Let a control set one number of the state. */
function bind(id, key) {
  byId(id)?.addEventListener("input", (event) => {
    state[key] = Number(event.target.value);
    redraw();
  });
}

function start() {
  const onClick = (id, action) => byId(id).addEventListener("click", action);
  onClick("add", () =>
    addProduct(state.products.at(-1), `Product ${state.nextId + 1}`, state.products.length),
  );
  onClick("keep", keepAsBase);
  onClick("restore", () => setProducts(structuredClone(state.base.products)));
  onClick("save", () => saveCsv(csvText(state.rows, state.segment, state.size)));
  bind("size", "size");
  bind("curve-product", "curveId");
  byId("filters").prepend(...MARKET.filters.map(filterField));
  if (MARKET.price) byId("size").value = state.size;
  setProducts(state.products);
}

start();
