// The routes of server/src/explorer.

import { type Json, type JsonObject, parse, stringify } from "./json";

export interface About {
  version: string;
  examples: { title: string; text: string }[];
}

export type Reply =
  { kind: "items"; items: Json[]; cut: boolean } | { kind: "plan"; plan: string } | { kind: "done"; changed: number };

export class RequestError extends Error {
  constructor(
    readonly status: string,
    message: string,
  ) {
    super(message);
  }
}

async function send(route: string, init: RequestInit = {}): Promise<string> {
  let response: Response;
  let body: string;
  try {
    // Unlike the page's own address, `location` holds no password, which `fetch` would refuse.
    response = await fetch(new URL(`explorer/${route}`, location.origin + location.pathname), init);
    body = await response.text();
  } catch (error) {
    throw init.signal?.aborted ? error : new RequestError("UNAVAILABLE", "the server cannot be reached");
  }
  if (response.ok) return body;
  // A proxy may answer in its own words.
  const isOurs = response.headers.get("Content-Type") === "application/json";
  const { status = `HTTP ${response.status}`, message = body } = isOurs ? JSON.parse(body) : {};
  throw new RequestError(status, message);
}

export async function about(): Promise<About> {
  return JSON.parse(await send("about"));
}

/** Aborting `signal` closes the connection, which stops the work on the server. */
export async function request(text: string, signal?: AbortSignal, parameters: JsonObject = {}): Promise<Reply> {
  const headers = { "Content-Type": "application/json" };
  const body = await send("query", { method: "POST", headers, body: stringify({ text, parameters }), signal });
  return parse(body) as Reply;
}

/** The items of a query that the page itself asks, whose shape it knows. */
export async function items<T>(text: string, signal?: AbortSignal, parameters?: JsonObject): Promise<T[]> {
  const reply = await request(text, signal, parameters);
  return reply.kind === "items" ? (reply.items as T[]) : [];
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
