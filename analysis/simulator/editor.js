// The cards in which the reader sets the products. They are built once and then only marked, so focus stays put.

/** The price comes first, after any label that says which product it is. */
function fieldOrder() {
  const first = [MARKET.identity, MARKET.price?.column].filter(Number.isInteger);
  return [...new Set([...first, ...MARKET.columns.keys()])];
}

function controlFor(column, value) {
  if (column.levels) {
    const select = element("select", {}, ...optionsOf(column.levels));
    select.value = value;
    return select;
  }
  const [low, high] = column.range;
  const least = Number.isInteger(low) && Number.isInteger(high) && high - low > 2 ? 1 : 0;
  return element("input", { type: "number", step: Math.max(least, roundStep((high - low) / 40)), value });
}

function field(place, value, onChange) {
  const column = MARKET.columns[place];
  const control = controlFor(column, value);
  control.dataset.place = place;
  control.addEventListener("input", () =>
    onChange(place, control.value === "" ? NaN : Number(control.value)),
  );
  return element(
    "label",
    {},
    element("span", {}, column.name + (column.unit ? ` (${column.unit})` : "")),
    control,
  );
}

function fields(values, areShared, onChange) {
  const places = fieldOrder().filter((place) => MARKET.columns[place].shared === areShared);
  return places.map((place) => field(place, values[place], onChange));
}

function button(text, onClick) {
  const node = element("button", { type: "button", class: `quiet ${text.toLowerCase()}` }, text);
  node.addEventListener("click", onClick);
  return node;
}

/** `actions` has the functions `set`, `rename`, `copy` and `remove`, each of which takes the product first. */
function card(product, actions) {
  const name = element("input", { type: "text", class: "name", "aria-label": "Name", value: product.name });
  name.addEventListener("input", () => actions.rename(product, name.value));
  return element(
    "div",
    { class: "card", role: "group", id: `product-${product.id}`, style: `--colour: ${colourOf(product)}` },
    element("div", { class: "top" }, name, element("span", { class: "now" })),
    element(
      "div",
      { class: "fields" },
      ...fields(product.values, false, (...change) => actions.set(product, ...change)),
    ),
    element("ul", { class: "flags", id: `flags-${product.id}` }),
    element(
      "div",
      { class: "actions" },
      button("Copy", () => actions.copy(product)),
      button("Remove", () => actions.remove(product)),
    ),
  );
}

function cardOf(product) {
  return byId(`product-${product.id}`);
}

function buildEditor(products, actions) {
  const shared = fields(products[0].values, true, actions.setForAll);
  byId("setting").hidden = !shared.length;
  byId("setting-fields").replaceChildren(...shared);
  byId("cards").replaceChildren(...products.map((product) => card(product, actions)));
}

/** Setting an attribute to what it is already would make the browser style the element again. */
function update(node, name, value) {
  if (node.getAttribute(name) !== value) node.setAttribute(name, value);
}

function markControls(holder, flags, product) {
  for (const control of holder.querySelectorAll("[data-place]")) {
    const place = Number(control.dataset.place);
    control.classList.toggle(
      "flagged",
      flags.some(({ places }) => places.includes(place)),
    );
    update(control, "aria-invalid", String(!Number.isFinite(product.values[place])));
    update(control, "aria-describedby", `flags-${product.id}`);
  }
}

function markCard(product, count) {
  const node = cardOf(product);
  const flags = flagsOf(product.values);
  update(node, "aria-label", nameOf(product));
  node.classList.toggle("undefined", !isDefined(product.values));
  node.querySelector(".flags").replaceChildren(...flags.map(({ text }) => element("li", {}, text)));
  node.querySelector(".copy").disabled = count >= MARKET.mostProducts;
  node.querySelector(".remove").disabled = count === 1;
  markControls(node, flags, product);
}

function markEditor(products) {
  products.forEach((product) => markCard(product, products.length));
  markControls(byId("setting"), flagsOf(products[0].values), products[0]);
  byId("add").disabled = products.length >= MARKET.mostProducts;
}

/** Show each product's share on its card, where a phone's reader sees it without scrolling. */
function showSharesOnCards(products, texts) {
  products.forEach((product, j) => (cardOf(product).querySelector(".now").textContent = texts[j] ?? ""));
}
