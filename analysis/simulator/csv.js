// Save the table with all its digits, so that a spreadsheet reads every label as text.

const FORMULA = new RegExp(`^(?:${MARKET.spreadsheet.formula})`, "u");
const VALUE = new RegExp(`^(?:${MARKET.spreadsheet.value})$`, "iu");
const UNHARMED = new RegExp(`^(?:${MARKET.spreadsheet.unharmed})$`, "u");

/** Put an apostrophe before a label that a spreadsheet would run or change, as a report's files do. */
function asText(label) {
  return FORMULA.test(label) || (VALUE.test(label) && !UNHARMED.test(label)) ? `'${label}` : label;
}

function csvField(value) {
  return typeof value === "number" ? String(value) : `"${asText(value ?? "").replaceAll('"', '""')}"`;
}

// A column is a pair of its heading and the function that takes a row to its value.

function attributeColumns() {
  const valueOf = ({ levels }, value) => (levels ? levels[value] : value);
  return MARKET.columns.map((column, place) => [
    column.name,
    (row) => row.product && valueOf(column, row.product.values[place]),
  ]);
}

function measureColumns(measure) {
  const withInterval = (key, heading) => [
    [heading, (row) => row[key]?.mean],
    [`${heading} lower`, (row) => row[key]?.lower],
    [`${heading} upper`, (row) => row[key]?.upper],
  ];
  return [
    ...withInterval(measure, measure),
    [`${measure} Monte Carlo error`, (row) => row[measure]?.error],
    [`base ${measure}`, (row) => row[`${measure}Base`]?.mean],
    ...withInterval(`${measure}Change`, `${measure} change`),
  ];
}

function csvText(rows, segment, size) {
  const columns = [
    ["name", (row) => row.name],
    ["status", (row) => row.status],
    ...attributeColumns(),
    ...measureColumns("share"),
    ...(MARKET.price ? [...measureColumns("revenue"), ["market size", () => size]] : []),
    ["interval", () => MARKET.prob],
    ...MARKET.filters.map(({ name, levels }, k) => [
      `segment: ${name}`,
      () => levels[segment[k]] ?? "Everyone",
    ]),
    ["flags", (row) => row.flags.join(" ")],
    ...(MARKET.warning ? [["warning", () => MARKET.warning]] : []),
  ];
  const lines = [
    columns.map(([heading]) => heading),
    ...rows.map((row) => columns.map(([, valueOf]) => valueOf(row))),
  ];
  return lines.map((line) => `${line.map(csvField).join(",")}\r\n`).join("");
}

function saveCsv(text) {
  const file = new Blob(["\ufeff", text], { type: "text/csv" }); // without the mark, Excel guesses another encoding
  const link = element("a", { href: URL.createObjectURL(file), download: "shares.csv" });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
