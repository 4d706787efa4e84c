// Items as rows and columns, for the table and for CSV.

import { display, field, isNumber, isObject, type Json } from "./json";

export interface Column {
  name: string;
  cell(item: Json): Json | undefined;
}

/** A column for each field if every item is an object, and otherwise the one column `value`. */
export function columnsOf(items: Json[]): Column[] {
  const shapes = items.every(isObject) ? items.map((item) => Object.keys(item)) : [];
  // MISSING fields are left out, so the fullest item knows the order best.
  const names = new Set(shapes.sort((one, other) => other.length - one.length).flat());
  if (names.size === 0) return [{ name: "value", cell: (item) => item }];
  return [...names].map((name) => ({ name, cell: (item) => field(item, name) }));
}

export function toCsv(items: Json[]): string {
  const columns = columnsOf(items);
  const rows = [columns.map(({ name }) => name), ...items.map((item) => columns.map(({ cell }) => cell(item)))];
  // Without the byte order mark, Excel does not read UTF-8.
  return `\uFEFF${rows.map((row) => `${row.map(csvCell).join(",")}\r\n`).join("")}`;
}

function csvCell(value: Json | undefined): string {
  if (value === undefined || value === null) return "";
  if (isNumber(value)) return display(value);
  // An apostrophe makes a formula text. Where the separator is `;` or a tab, a cell may also begin after one of those.
  const text = display(value).replace(/(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])/g, "$1'");
  return `"${text.replaceAll('"', '""')}"`;
}
