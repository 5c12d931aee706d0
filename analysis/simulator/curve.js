// One product's share and revenue over its price, while the others stay as they are.

const CURVE_STEPS = 10;
const CHART = { width: 340, height: 210, left: 50, right: 326, top: 10, bottom: 172 };

/** Return the fitted range of a product's price. One that never moved is tried over the range of all the products. */
function triedRange(values) {
  const [low, high] = fittedRange(MARKET.price.column, values);
  return low < high ? [low, high] : MARKET.columns[MARKET.price.column].range;
}

function pricesToTry(values) {
  const { column, amounts } = MARKET.price;
  if (amounts) return [...amounts.keys()];
  const ends = [...triedRange(values), values[column]];
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const step = roundStep((high - low) / 200);
  const between = (k) =>
    Number((step * Math.round((low + (k * (high - low)) / CURVE_STEPS) / step)).toPrecision(12));
  return low < high ? [low, ...Array.from({ length: CURVE_STEPS - 1 }, (_, k) => between(k + 1)), high] : [];
}

/** Return the product's values at each other price at which the formula is defined. */
function priceVariants(values) {
  const { column } = MARKET.price;
  const others = pricesToTry(values).filter((price) => price !== values[column]);
  return others
    .map((price) => values.map((value, place) => (place === column ? price : value)))
    .filter(isDefined);
}

function curvePoints(product, own, variants, result, size) {
  const point = (values, shares) => ({
    price: priceOf(values),
    isCurrent: values === product.values,
    share: summarise(shares),
    revenue: summarise(revenueOf(shares, priceOf(values), result.part, size)),
  });
  const points = variants.map((values, k) => point(values, result.variants[k]));
  return [...points, point(product.values, result.shares[own])].sort((a, b) => a.price - b.price);
}

/** Return round ticks between two values, and the function that places a value between two pixels. */
function axis(low, high, from, to) {
  const span = high - low || 1;
  const step = roundStep(span / 6);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
  return { ticks, place: (value) => from + ((to - from) * (value - low)) / span };
}

function frame(x, y, writeTick) {
  const { left, right, bottom, height } = CHART;
  const label = (text, attributes) => shape("text", attributes, text);
  return [
    ...y.ticks.map((tick) =>
      shape("line", { class: "grid", x1: left, x2: right, y1: y.place(tick), y2: y.place(tick) }),
    ),
    ...y.ticks.map((tick) => label(writeTick(tick), { x: left - 6, y: y.place(tick) + 4, class: "end" })),
    ...x.ticks.map((tick) => label(brief(tick), { x: x.place(tick), y: bottom + 16 })),
    label(MARKET.columns[MARKET.price.column].name, { x: (left + right) / 2, y: height - 4 }),
  ];
}

function brief(value) {
  return formatted(value, {
    notation: Math.abs(value) < 1e4 ? "standard" : "compact",
    maximumSignificantDigits: 4,
  });
}

/** Shade the prices on either side of the fitted range. */
function shading(x, [low, high]) {
  const { left, right, top, bottom } = CHART;
  const sides = [
    [left, x.place(low)],
    [x.place(high), right],
  ];
  return sides
    .filter(([from, to]) => to - from > 0.01)
    .map(([from, to]) =>
      shape("rect", { class: "beyond", x: from, width: to - from, y: top, height: bottom - top }),
    );
}

function chart(points, measure, fitted, writeTick, description) {
  const ends = points.flatMap((point) => [point[measure].lower, point[measure].upper, point[measure].mean]);
  const x = axis(points[0].price, points.at(-1).price, CHART.left, CHART.right);
  const y = axis(Math.min(0, ...ends), 1.05 * Math.max(1e-12, ...ends), CHART.bottom, CHART.top);
  const line = (part) => points.map((point) => `${x.place(point.price)},${y.place(point[measure][part])}`);
  const current = points.find(({ isCurrent }) => isCurrent);
  return shape(
    "svg",
    { viewBox: `0 0 ${CHART.width} ${CHART.height}`, role: "img", "aria-label": description },
    ...(fitted ? shading(x, fitted) : []),
    ...frame(x, y, writeTick),
    shape("polygon", { class: "band", points: [...line("lower"), ...line("upper").reverse()].join(" ") }),
    shape("polyline", { class: "line", points: line("mean").join(" ") }),
    shape("circle", { class: "dot", r: 4.5, cx: x.place(current.price), cy: y.place(current[measure].mean) }),
  );
}

function bestPriceNote(points, money) {
  const best = points.reduce((a, b) => (b.revenue.mean > a.revenue.mean ? b : a));
  const isAtEnd = best === points[0] || best === points.at(-1);
  const note = `Of the prices tried, ${plain(best.price)} brings the most revenue, about ${money(best.revenue.mean)}.`;
  return isAtEnd ? `${note} That is the end of the range, so a better price may lie beyond it.` : note;
}

function curveRow({ price, isCurrent, share, revenue }, percent, money) {
  const label = element(
    "th",
    { scope: "row" },
    plain(price),
    isCurrent ? element("span", { class: "tag" }, "now") : null,
  );
  return element("tr", {}, label, levelCell(share, percent, "%"), levelCell(revenue, money));
}

function showCurve(product, points) {
  const fitted = MARKET.price.amounts ? null : fittedRange(MARKET.price.column, product.values);
  const percent = percentWriterFor(Math.max(...points.map(({ share }) => share.mean)));
  const money = writerFor(Math.max(...points.map(({ revenue }) => Math.abs(revenue.mean))));
  const writeShare = (share) => `${brief(100 * share)}%`;
  const about = (measure) => `The ${measure} of ${nameOf(product)} by its price. A table follows.`;
  byId("curve").style.setProperty("--colour", colourOf(product));
  byId("share-chart").replaceChildren(chart(points, "share", fitted, writeShare, about("share")));
  byId("revenue-chart").replaceChildren(chart(points, "revenue", fitted, brief, about("revenue")));
  byId("best").textContent = bestPriceNote(points, money);
  byId("curve-rows").replaceChildren(...points.map((point) => curveRow(point, percent, money)));
}
