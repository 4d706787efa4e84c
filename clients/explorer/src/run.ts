// One press of Run, Explain or Analyze, and what came of it.

import { messageOf, type Reply, RequestError, request } from "./api";
import type { Editor } from "./editor";
import { lastStatement } from "./language";

export type Outcome =
  | (Reply & { text: string; milliseconds: number })
  | { kind: "error"; status: string; message: string; place?: string }
  | { kind: "cancelled" };

/** What goes in front of the last statement. */
export type Prefix = "" | "EXPLAIN " | "EXPLAIN ANALYZE ";

export async function run(editor: Editor, prefix: Prefix, signal: AbortSignal): Promise<Outcome> {
  const [{ from, text }, whole] = [editor.chosen, editor.text];
  const split = prefix ? lastStatement(text) : 0;
  const replaced = prefix ? (/^explain\s+(analyze\s+)?/i.exec(text.slice(split))?.[0].length ?? 0) : 0;
  const sent = text.slice(0, split) + prefix + text.slice(split + replaced);
  editor.clearError();
  const start = performance.now();
  try {
    return { ...(await request(sent, signal)), text, milliseconds: performance.now() - start };
  } catch (error) {
    if (signal.aborted) return { kind: "cancelled" };
    const status = error instanceof RequestError ? error.status : "INTERNAL";
    const located = locate(messageOf(error), sent);
    if (!located || editor.text !== whole) return { kind: "error", status, message: messageOf(error) };
    const { offset, message } = located;
    const written = offset < split ? offset : Math.max(split, offset - prefix.length) + replaced;
    return { kind: "error", status, message, place: editor.markError(from + written, message) };
  }
}

/** Takes the line, the column and the excerpt off the end of a message. Columns count code points. */
function locate(full: string, text: string): { message: string; offset: number } | undefined {
  const place = /\nat line (\d+), column (\d+)\n.*\n *\^$/.exec(full);
  if (!place) return undefined;
  const lines = text.split("\n").slice(0, Number(place[1]));
  const before = [...(lines.pop() ?? "")].slice(0, Number(place[2]) - 1).join("");
  return { message: full.slice(0, place.index), offset: [...lines, before].join("\n").length };
}
