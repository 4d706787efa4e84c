// Finds the vertices and edges in a result.
//
// Outside its pattern an element is a plain object, with no label. So each object that has the key fields of a label is
// looked up by them, and is an element if the graph has an equal row. A path is just an object that holds such objects.

import type { EdgeLabel, Graph } from "../catalog";
import { fingerprint, isObject, type Json, type JsonObject } from "../json";
import { type Edge, type Elements, keyOf, Lookup, type Vertex } from "./elements";

/** More than this would take seconds to lay out, and could not be read. */
export const MOST_VERTICES = 300;
const MOST_EDGES = 1000;

export interface Drawing extends Elements {
  lookup: Lookup;
}

/** The elements of the first of `graphs` that has any in `items`. */
export async function recognise(items: Json[], graphs: Graph[], signal: AbortSignal): Promise<Drawing | undefined> {
  for (const graph of graphs) {
    const lookup = new Lookup(graph, signal);
    const elements = await elementsOf(items, lookup);
    if (elements.vertices.length > 0) return { ...elements, lookup };
  }
  return undefined;
}

async function elementsOf(items: Json[], lookup: Lookup): Promise<Elements> {
  const { objects, cut } = candidates(items, lookup.graph);
  const rows = [...objects.values()];

  const asVertex: Vertex[] = [];
  for (const label of lookup.graph.vertices) {
    const keys = rows.map((row) => keyOf(row, label.key)).filter((key) => key !== undefined);
    asVertex.push(...(await lookup.vertices(label, keys)).filter(({ row }) => objects.has(fingerprint(row))));
  }
  const vertexRows = new Set(asVertex.map(({ row }) => fingerprint(row)));
  const vertexKeys = new Set(asVertex.map(({ label, row }) => fingerprint([label.label, keyOf(row, label.key) ?? []])));
  const joinsVertices = (label: EdgeLabel, row: JsonObject) =>
    vertexKeys.has(fingerprint([label.source.label, keyOf(row, label.sourceKey) ?? []])) &&
    vertexKeys.has(fingerprint([label.destination.label, keyOf(row, label.destinationKey) ?? []]));

  // One row may be a vertex and several edges, as a row with foreign keys is. It is drawn as the edges that join vertices
  // of the result. Only if it is no such edge, and no vertex, does it bring ends of its own.
  const asEdge: Edge[] = [];
  const edgeRows = new Set<string>();
  const findEdges = async (isWanted: (label: EdgeLabel, row: JsonObject, id: string) => boolean) => {
    for (const label of lookup.graph.edges) {
      const wanted = new Map([...objects].filter(([id, row]) => isWanted(label, row, id)));
      const keys = [...wanted.values()].map((row) => keyOf(row, endKeys(label))).filter((key) => key !== undefined);
      asEdge.push(...(await lookup.edges(label, keys)).filter(({ row }) => wanted.has(fingerprint(row))));
    }
  };
  await findEdges(joinsVertices);
  for (const { row } of asEdge) edgeRows.add(fingerprint(row));
  await findEdges((_label, _row, id) => !vertexRows.has(id) && !edgeRows.has(id));

  // A row that is a vertex of several labels has those that its edges give it, or else the first.
  const edges = asEdge.slice(0, MOST_EDGES);
  const ends = edges.flatMap((edge) => [edge.source, edge.destination]);
  const vertices = new Map(ends.map((end) => [end.id, end]));
  const drawnRows = new Set(ends.map(({ row }) => fingerprint(row)));
  for (const vertex of asVertex) {
    if (!drawnRows.has(fingerprint(vertex.row))) vertices.set(vertex.id, vertex);
    drawnRows.add(fingerprint(vertex.row));
  }

  const kept = new Map([...vertices].slice(0, MOST_VERTICES));
  return {
    vertices: [...kept.values()],
    edges: edges.filter(({ source, destination }) => kept.has(source.id) && kept.has(destination.id)),
    cut: cut || kept.size < vertices.size || edges.length < asEdge.length,
  };
}

function endKeys(label: EdgeLabel) {
  return [...label.sourceKey, ...label.destinationKey];
}

/** The distinct objects, at any depth, that have the key fields of some label. */
function candidates(items: Json[], graph: Graph) {
  const keys = [...graph.vertices.map(({ key }) => key), ...graph.edges.map(endKeys)];
  const objects = new Map<string, JsonObject>();
  const visit = (value: Json) => {
    if (objects.size > MOST_VERTICES + MOST_EDGES) return;
    if (Array.isArray(value)) value.forEach(visit);
    if (!isObject(value)) return;
    if (keys.some((key) => keyOf(value, key))) objects.set(fingerprint(value), value);
    Object.values(value).forEach(visit);
  };
  items.forEach(visit);
  return { objects, cut: objects.size > MOST_VERTICES + MOST_EDGES };
}
