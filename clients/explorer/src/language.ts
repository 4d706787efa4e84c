// What the page knows of gSQL++: its tokens, for colouring and for finding statements and names.

import { StreamLanguage, type StreamParser } from "@codemirror/language";

/** These cannot be names without backticks. */
const RESERVED =
  `ALL AND ANY AS ASC AT BETWEEN BY CASE CORRELATE CREATE CROSS DELETE DESC DISTINCT DIV DROP ELEMENT ELSE END
  EVERY EXCEPT EXISTS FALSE FLATTEN FROM FULL GROUP HAVING IN INNER INSERT INTERSECT INTO IS JOIN LEFT LET LETTING LIKE
  LIMIT MISSING MOD NOT NULL OFFSET ON OR ORDER OUTER OVER RAW RETURNING RIGHT SATISFIES SELECT SOME THEN TRUE UNION UNNEST
  UPSERT VALUE WHEN WHERE WITH`.split(/\s+/);

/** These are keywords only in their place, so they are coloured only in capitals. */
const CONTEXTUAL = `ACYCLIC ANALYZE CAST CHEAPEST COPY COST DATASET DATAVERSE DECLARE DESCRIBE DESTINATION EDGE EXCLUDE
  EXPLAIN EXTERNAL FUNCTION GRAPH IF KEY LOAD MATCH PARTITION PRIMARY RECURSIVE REFRESH REPLACE SET SHORTEST SOURCE TO TRAIL
  TYPE USE VERTEX VIEW WALK`.split(/\s+/);

export const KEYWORDS = [...RESERVED, ...CONTEXTUAL];

interface State {
  commentDepth: number;
  quote: string;
  /** What a word would be here, if the token before decides it. */
  nextWord: string;
}

const parser: StreamParser<State> = {
  languageData: { commentTokens: { line: "--" } },
  startState: () => ({ commentDepth: 0, quote: "", nextWord: "" }),
  token(stream, state) {
    if (state.commentDepth > 0 || (!state.quote && stream.match("/*", false))) {
      do {
        if (stream.match("/*")) state.commentDepth++;
        else if (stream.match("*/")) state.commentDepth--;
        else stream.next();
      } while (state.commentDepth > 0 && !stream.eol());
      return "comment";
    }
    const nextWord = state.nextWord;
    state.nextWord = "";
    state.quote ||= stream.eat(/["'`]/) ?? "";
    if (state.quote) {
      const style = state.quote === "`" ? "variableName" : "string";
      while (state.quote && !stream.eol()) {
        const character = stream.next();
        if (character === "\\") stream.next();
        else if (character === state.quote && !stream.eat(state.quote)) state.quote = "";
      }
      return style;
    }
    if (stream.eatSpace()) return null;
    if (stream.match(/^(--|\/\/).*/)) return "comment";
    if (stream.match(/^\d+(\.\d+)?(e[+-]?\d+)?f?/i)) return "number";
    if (stream.match(/^(\$\w+|\?)/)) return "atom";
    if (stream.match(/^[A-Za-z_][\w$]*/)) {
      const word = stream.current();
      if (nextWord === "propertyName") return nextWord;
      if (/^(true|false|null|missing)$/i.test(word)) return "atom";
      if (RESERVED.includes(word.toUpperCase()) || CONTEXTUAL.includes(word)) return "keyword";
      return stream.peek() === "(" ? "variableName.function" : nextWord || "variableName";
    }
    const symbol = stream.next();
    if (symbol === ".") state.nextWord = "propertyName";
    if (symbol === ":" || symbol === "|") state.nextWord = "typeName";
    return "punctuation";
  },
};

export const gsqlpp = StreamLanguage.define(parser);

/** All but the comments. Neighbouring symbols are one token. */
function tokens(text: string): { from: number; text: string; isSymbol: boolean }[] {
  const found = [];
  for (const cursor = gsqlpp.parser.parse(text).cursor(); cursor.next(); ) {
    const { from, to, name } = cursor;
    if (name !== "comment") found.push({ from, text: text.slice(from, to), isSymbol: name === "punctuation" });
  }
  return found;
}

/** Where the last statement begins. */
export function lastStatement(text: string): number {
  let [start, isBetween] = [0, true];
  for (const token of tokens(text)) {
    for (const [offset, piece] of (token.isSymbol ? [...token.text] : [""]).entries()) {
      if (isBetween && piece !== ";") start = token.from + offset;
      isBetween = piece === ";";
    }
  }
  return start;
}

/** The names in `text`, without their backticks. */
export function names(text: string): Set<string> {
  return new Set(tokens(text).map((token) => token.text.replace(/^`(.*)`$/s, "$1")));
}

/** A dotted name as it is written in a query. */
export function quote(...path: string[]): string {
  const isPlain = (name: string) => /^[A-Za-z_]\w*$/.test(name) && !KEYWORDS.includes(name.toUpperCase());
  return path.map((name) => (isPlain(name) ? name : `\`${name.replace(/[`\\]/g, "\\$&")}\``)).join(".");
}
