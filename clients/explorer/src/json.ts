// JSON whose numbers keep every digit, as 64-bit ids and decimals must.

/** A number that JavaScript would round, or write differently. */
export class Digits {
  constructor(readonly text: string) {}
}

export type Json = null | boolean | number | Digits | string | Json[] | JsonObject;
export type JsonObject = { [name: string]: Json };

export function parse(text: string): Json {
  return JSON.parse(text, (_name, value, context?: { source?: string }) =>
    typeof value === "number" && context?.source && context.source !== String(value)
      ? new Digits(context.source)
      : value,
  );
}

export function isObject(value: Json | undefined): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Digits);
}

export function isNumber(value: Json | undefined): boolean {
  return typeof value === "number" || value instanceof Digits;
}

/** The field at `path`. What objects inherit, such as `constructor`, is no field. */
export function field(value: Json | undefined, ...path: string[]): Json | undefined {
  return path.reduce((it, name) => (isObject(it) && Object.hasOwn(it, name) ? it[name] : undefined), value);
}

/** On one line. */
export function stringify(value: Json): string {
  if (value instanceof Digits) return value.text;
  if (Array.isArray(value)) return `[${value.map(stringify).join(", ")}]`;
  if (!isObject(value)) return JSON.stringify(value);
  const fields = Object.entries(value).map(([name, it]) => `${JSON.stringify(name)}: ${stringify(it)}`);
  return `{${fields.join(", ")}}`;
}

/** On several lines, where one would be too long. */
export function pretty(value: Json, indent = ""): string {
  const [line, inner] = [stringify(value), `${indent}  `];
  if (indent.length + line.length <= 90) return line;
  if (Array.isArray(value)) return `[\n${value.map((it) => inner + pretty(it, inner)).join(",\n")}\n${indent}]`;
  if (!isObject(value)) return line;
  const fields = Object.entries(value).map(([name, it]) => `${inner}${JSON.stringify(name)}: ${pretty(it, inner)}`);
  return `{\n${fields.join(",\n")}\n${indent}}`;
}

/** As a person reads it: a string has no quotes. */
export function display(value: Json): string {
  return typeof value === "string" ? value : stringify(value);
}

/** The same text for equal values, whatever the order of their fields, their null fields and their numbers' types. */
export function fingerprint(value: Json): string {
  if (value instanceof Digits) return value.text.replace(/\.0+$|(\.\d*[1-9])0+$/, "$1");
  if (Array.isArray(value)) return `[${value.map(fingerprint)}]`;
  if (!isObject(value)) return JSON.stringify(value);
  const known = Object.entries(value).filter(([, it]) => it !== null);
  return `{${known.map(([name, it]) => `${JSON.stringify(name)}:${fingerprint(it)}`).sort()}}`;
}
