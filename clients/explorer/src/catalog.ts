// The datasets, graphs and functions that the server has, as `information_schema` lists them.

import { items } from "./api";
import { quote } from "./language";

/** The path of each of its fields. */
export type Key = string[][];

interface Named {
  dataverse: string;
  name: string;
}

export interface Dataset extends Named {
  isView: boolean;
}

export interface VertexLabel {
  label: string;
  key: Key;
}

export interface EdgeLabel {
  label: string;
  source: VertexLabel;
  destination: VertexLabel;
  sourceKey: Key;
  destinationKey: Key;
}

export interface Graph extends Named {
  vertices: VertexLabel[];
  edges: EdgeLabel[];
}

export interface Catalog {
  datasets: Dataset[];
  graphs: Graph[];
  functions: string[];
}

export interface Column {
  name: string;
  type: string;
}

/** As it is written in a query. */
export function sqlName({ dataverse, name }: Named): string {
  return dataverse === "Default" ? quote(name) : quote(dataverse, name);
}

type Row<Texts extends string, Keys extends string = never> = Record<Texts | "graph_schema" | "graph_name", string> &
  Record<Keys, string[]>;

export async function readCatalog(): Promise<Catalog> {
  const table = <T>(name: string) => items<T>(`FROM information_schema.${name} AS t SELECT VALUE t`);
  const [datasets, graphs, vertexRows, edgeRows, functions] = await Promise.all([
    items<Dataset>(`FROM information_schema.tables AS t
      SELECT t.table_schema AS dataverse, t.table_name AS name, t.table_type = "VIEW" AS isView`),
    items<Named>("FROM information_schema.graphs AS g SELECT g.graph_schema AS dataverse, g.graph_name AS name"),
    table<Row<"label", "primary_key">>("graph_vertices"),
    table<Row<"label" | "source_label" | "destination_label", "source_key" | "destination_key">>("graph_edges"),
    items<string>("FROM information_schema.routines AS r SELECT DISTINCT VALUE r.routine_name"),
  ]);
  const withLabels = (graph: Named): Graph => {
    const isOwn = (row: Row<never>) => row.graph_schema === graph.dataverse && row.graph_name === graph.name;
    const vertices = vertexRows.filter(isOwn).map((row) => ({ label: row.label, key: paths(row.primary_key) }));
    const edges = edgeRows.filter(isOwn).flatMap(({ label, ...row }) => {
      const source = vertices.find((it) => it.label === row.source_label);
      const destination = vertices.find((it) => it.label === row.destination_label);
      const keys = { sourceKey: paths(row.source_key), destinationKey: paths(row.destination_key) };
      return source && destination ? [{ label, source, destination, ...keys }] : [];
    });
    return { ...graph, vertices, edges };
  };
  return { datasets, graphs: graphs.map(withLabels), functions };
}

/** Asked for one dataset at a time, as finding types may read all of its files. */
export function readColumns(dataset: Dataset): Promise<Column[]> {
  return items<Record<"column_name" | "column_type", string>>(`DESCRIBE ${sqlName(dataset)}`).then((rows) =>
    rows.map((row) => ({ name: row.column_name, type: row.column_type })),
  );
}

/** A name that has a dot of its own comes in backticks. */
function paths(key: string[]): Key {
  return key.map((path) => [...path.matchAll(/`(.*?)`(?=\.|$)|[^.]+/gs)].map(([whole, quoted]) => quoted ?? whole));
}
