// The table of shares and revenue, beside those of the base case. Changes are taken draw by draw.

/** Return a function from a product's id to its draws in a market, which are zeros if it is not on offer there. */
function outcomesOf(products, { shares, part }, size) {
  const zeros = part.map(() => 0);
  return (id) => {
    const j = products.findIndex((product) => product.id === id);
    if (j < 0) return { share: zeros, revenue: zeros };
    return {
      share: shares[j],
      revenue: MARKET.price ? revenueOf(shares[j], priceOf(products[j].values), part, size) : zeros,
    };
  };
}

function added(outcomes) {
  const sum = (measure) =>
    outcomes[0][measure].map((_, draw) => total(outcomes.map((one) => one[measure][draw])));
  return { share: sum("share"), revenue: sum("revenue") };
}

function compared(now, before) {
  const measures = Object.keys(now).flatMap((measure) => [
    [measure, summarise(now[measure])],
    [`${measure}Base`, summarise(before[measure])],
    [`${measure}Change`, summarise(now[measure].map((value, draw) => value - before[measure][draw]))],
  ]);
  return Object.fromEntries(measures);
}

/** Return a row for each product now on offer or removed, for all of them together, and for taking none. */
function tableRows(products, result, base, size) {
  const now = outcomesOf(products, result, size);
  const before = outcomesOf(base.products, base.result, size);
  const isIn = (list, { id }) => list.some((product) => product.id === id);
  const listed = [...products, ...base.products.filter((product) => !isIn(products, product))];
  const rows = listed.map((product) => ({
    name: nameOf(product),
    product,
    status: !isIn(products, product) ? "removed" : isIn(base.products, product) ? "" : "new",
    flags: isIn(products, product) ? flagsOf(product.values).map(({ text }) => text) : [],
    ...compared(now(product.id), before(product.id)),
  }));
  const all = (outcomes) => added(listed.map(({ id }) => outcomes(id)));
  if (MARKET.price)
    rows.push({ name: "All products", isTotal: true, flags: [], ...compared(all(now), all(before)) });
  if (MARKET.outside) {
    const none = ({ shares }) => ({ share: shares.at(-1) });
    rows.push({ name: MARKET.outside, flags: [], ...compared(none(result), none(base.result)) });
  }
  return rows;
}

function bar({ product, share, shareBase }, longest) {
  const at = (value) => `${(100 * value) / longest}%`;
  return element(
    "div",
    { class: "bar", "aria-hidden": true, style: `--colour: ${colourOf(product)}` },
    element("i", { class: "mean", style: `width: ${at(share.mean)}` }),
    element("i", {
      class: "span",
      style: `left: ${at(share.lower)}; width: ${at(share.upper - share.lower)}`,
    }),
    element("i", { class: "base", style: `left: ${at(shareBase.mean)}` }),
  );
}

function levelCell(summary, write, unit = "") {
  if (!summary) return element("td");
  const [lower, upper] = [write(summary.lower), write(summary.upper)];
  return element(
    "td",
    {},
    write(summary.mean) + unit,
    lower === upper ? null : element("small", {}, `${lower} to ${upper}`),
  );
}

function changeCell(summary, write) {
  if (!summary) return element("td");
  const { mean, lower, upper } = summary;
  if ([mean, lower, upper].every((value) => write(value) === write(0)))
    return element("td", { class: "same" }, "\u2013");
  const kind = lower > 0 ? "up" : upper < 0 ? "down" : "unsure";
  const span = `${write(lower, true)} to ${write(upper, true)}`;
  return element("td", { class: kind }, write(mean, true), element("small", {}, span));
}

function tableRow(row, scales) {
  const tag = (text, kind) => (text ? element("span", { class: `tag ${kind}` }, text) : null);
  const tags = [tag(row.status, ""), tag(row.flags.length && "beyond the data", "doubt")];
  const hasBar = !row.isTotal && row.share.upper <= scales.longest;
  return element(
    "tr",
    { class: row.isTotal ? "total" : (row.status ?? "none") },
    element(
      "th",
      { scope: "row" },
      element("bdi", {}, row.name),
      ...tags,
      hasBar ? bar(row, scales.longest) : null,
    ),
    levelCell(row.share, scales.percent, "%"),
    changeCell(row.shareChange, scales.percent),
    ...(MARKET.price
      ? [levelCell(row.revenue, scales.money), changeCell(row.revenueChange, scales.money)]
      : []),
  );
}

/** The products set the scales, so that an outside option with nearly all of the market does not dwarf them. */
function scalesOf(rows) {
  const largest = (size) => Math.max(...rows.filter(({ product }) => product).map(size));
  const longest = largest((row) => Math.max(row.share.upper, row.shareBase.mean));
  const none = MARKET.outside ? Math.max(rows.at(-1).share.upper, rows.at(-1).shareBase.mean) : 0;
  return {
    longest: none < 2 * longest ? Math.max(longest, none) : longest,
    percent: percentWriterFor(largest((row) => row.share.mean)),
    money: writerFor(largest((row) => Math.abs(row.revenue.mean))),
  };
}

function showTable(rows, scales) {
  const error = Math.max(...rows.map(({ share }) => share.error));
  byId("rows").replaceChildren(...rows.map((row) => tableRow(row, scales)));
  byId("error").textContent = formatted(100 * error, { maximumSignificantDigits: 2, roundingMode: "ceil" });
}
