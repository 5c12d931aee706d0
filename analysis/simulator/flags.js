// Say where a product lies beyond what the model was fitted on.

/** Return the range of a numeric column, which for a product with a constant of its own is that product's. */
function fittedRange(place, values) {
  const { ownRanges, range } = MARKET.columns[place];
  return ownRanges ? ownRanges[values[MARKET.identity]] : range;
}

function rangeFlag(column, place, values) {
  if (!Number.isFinite(values[place])) return `Enter a number for ${column.name}.`;
  const [low, high] = fittedRange(place, values);
  if (values[place] >= low && values[place] <= high) return null;
  const span = low === high ? `only ${plain(low)}` : `${plain(low)} to ${plain(high)}`;
  const whose = column.ownRanges
    ? ` for ${MARKET.columns[MARKET.identity].levels[values[MARKET.identity]]}`
    : "";
  return `${column.name} is outside the fitted range${whose} (${span}).`;
}

function pairFlag([first, level, second, other]) {
  const named = (place, code) =>
    `${MARKET.columns[place].name} \u201c${MARKET.columns[place].levels[code]}\u201d`;
  return {
    places: [first, second],
    text: `The data never had ${named(first, level)} with ${named(second, other)}.`,
  };
}

/** List a product's flags, each with its `text` and the `places` of the columns that it concerns. */
function flagsOf(values) {
  const ranges = MARKET.columns.map((column, place) => ({
    places: [place],
    text: column.levels ? null : rangeFlag(column, place, values),
  }));
  const pairs = MARKET.unseen.filter(
    ([first, level, second, other]) => values[first] === level && values[second] === other,
  );
  const flags = [...ranges.filter(({ text }) => text), ...pairs.map(pairFlag)];
  if (values.every(Number.isFinite) && !isDefined(values)) {
    flags.push({ places: [], text: "The model\u2019s formula is not defined at these values." });
  }
  return flags;
}
