// Vertices and edges, and the queries that fetch them.

import { items } from "../api";
import { type EdgeLabel, type Graph, type Key, sqlName, type VertexLabel } from "../catalog";
import { field, fingerprint, type Json, type JsonObject } from "../json";
import { quote } from "../language";

export interface Vertex {
  id: string;
  label: VertexLabel;
  row: JsonObject;
}

export interface Edge {
  id: string;
  label: EdgeLabel;
  row: JsonObject;
  source: Vertex;
  destination: Vertex;
}

export interface Elements {
  vertices: Vertex[];
  edges: Edge[];
  /** Whether there are more than these. */
  cut: boolean;
}

/** Of each label and direction. */
export const MOST_NEIGHBOURS = 50;

/** The types that JSON writes as strings, and the functions that read them back. */
const READERS = new Map([
  ["binary", "hex"],
  ...["uuid", "date", "time", "datetime", "duration", "year_month_duration", "day_time_duration"].map(
    (type) => [type, type] as const,
  ),
]);

/** The values of `key` in `row`, if it has them all. */
export function keyOf(row: JsonObject, key: Key): Json[] | undefined {
  const values = key.map((path) => field(row, ...path) ?? null);
  return values.includes(null) ? undefined : values;
}

function vertex(label: VertexLabel, row: JsonObject): Vertex {
  return { id: fingerprint([label.label, row]), label, row };
}

/** Asks the server about one graph. Names are quoted and values are parameters, so data never becomes a query. */
export class Lookup {
  private readonly keyTypes = new Map<VertexLabel, string[]>();

  constructor(
    readonly graph: Graph,
    private readonly signal: AbortSignal,
  ) {}

  async vertices(label: VertexLabel, keys: Json[][]): Promise<Vertex[]> {
    const rows = await this.match<JsonObject>(`(v:${quote(label.label)})`, { v: label }, keys, "SELECT VALUE v");
    return rows.map((row) => vertex(label, row));
  }

  /** Each of `keys` is a source's key followed by a destination's. */
  edges(label: EdgeLabel, keys: Json[][]): Promise<Edge[]> {
    return this.edgesAt(label, { s: label.source, d: label.destination }, keys, "");
  }

  async neighbours({ label, row }: Vertex): Promise<Elements> {
    const key = keyOf(row, label.key);
    const found: Elements = { vertices: [], edges: [], cut: false };
    for (const edgeLabel of this.graph.edges) {
      for (const [end, endLabel] of Object.entries({ s: edgeLabel.source, d: edgeLabel.destination })) {
        if (!key || endLabel !== label) continue;
        const edges = await this.edgesAt(edgeLabel, { [end]: label }, [key], `LIMIT ${MOST_NEIGHBOURS + 1}`);
        found.cut ||= edges.splice(MOST_NEIGHBOURS).length > 0;
        found.edges.push(...edges);
        found.vertices.push(...edges.flatMap((edge) => [edge.source, edge.destination]));
      }
    }
    return found;
  }

  private async edgesAt(label: EdgeLabel, ends: Record<string, VertexLabel>, keys: Json[][], limit: string) {
    const pattern = `(s:${quote(label.source.label)})-[e:${quote(label.label)}]->(d:${quote(label.destination.label)})`;
    const rows = await this.match<Record<"s" | "e" | "d", JsonObject>>(pattern, ends, keys, `SELECT s, e, d ${limit}`);
    // Parallel edges are different edges even if they are equal, so they are numbered.
    const seen = new Map<string, number>();
    return rows.map(({ s, e, d }): Edge => {
      const [source, destination] = [vertex(label.source, s), vertex(label.destination, d)];
      const likeness = fingerprint([label.label, e]) + source.id + destination.id;
      seen.set(likeness, (seen.get(likeness) ?? 0) + 1);
      return { id: likeness + seen.get(likeness), label, row: e, source, destination };
    });
  }

  /** The matches of `pattern` in which the keys of the variables in `ends`, one after the other, are among `keys`. */
  private async match<T>(pattern: string, ends: Record<string, VertexLabel>, keys: Json[][], select: string) {
    if (keys.length === 0) return [];
    const tests: string[] = [];
    for (const [variable, label] of Object.entries(ends)) {
      const types = await this.typesOf(label);
      for (const [position, path] of label.key.entries()) {
        tests.push(`${quote(variable, ...path)} = ${READERS.get(types[position] ?? "") ?? ""}(k.k${tests.length})`);
      }
    }
    const distinct = new Map(keys.map((key) => [fingerprint(key), key])).values();
    const wanted = [...distinct].map((key) => Object.fromEntries(key.map((value, at) => [`k${at}`, value])));
    const query = `SET \`graphix.semantics.pattern\` "homomorphism";
      FROM $wanted AS k, GRAPH ${sqlName(this.graph)} ${pattern} WHERE ${tests.join(" AND ")} ${select}`;
    return items<T>(query, this.signal, { wanted });
  }

  private async typesOf(label: VertexLabel): Promise<string[]> {
    if (!this.keyTypes.has(label)) {
      const fields = label.key.map((path) => quote("v", ...path));
      const query = `FROM GRAPH ${sqlName(this.graph)} (v:${quote(label.label)})
        WHERE ${fields.map((it) => `${it} IS KNOWN`).join(" AND ")}
        SELECT VALUE [${fields.map((it) => `get_type(${it})`)}] LIMIT 1`;
      this.keyTypes.set(label, (await items<string[]>(query, this.signal))[0] ?? []);
    }
    return this.keyTypes.get(label) ?? [];
  }
}
