import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { type EdgeLabel, type Graph, type Key, sqlName, type VertexLabel } from "../catalog";
import { Canvas, colour } from "../graph/canvas";
import { quote } from "../language";
import { count } from "../words";
import { Inspector } from "./Inspector";
import { Tools } from "./Tools";

/** A graph's labels as a diagram. */
export function SchemaView({ graph, ask }: { graph: Graph; ask(text: string): void }) {
  const container = useRef<HTMLDivElement>(null);
  const canvas = useRef<Canvas | null>(null);
  const [selected, setSelected] = useState<VertexLabel | EdgeLabel | undefined>(undefined);

  useLayoutEffect(() => {
    if (!container.current) return;
    const labels = [...graph.vertices, ...graph.edges];
    const id = (label: VertexLabel | EdgeLabel) => String(labels.indexOf(label));
    canvas.current = new Canvas(container.current, "boxes", { select: (id) => setSelected(labels[Number(id)]) });
    canvas.current.add(
      graph.vertices.map((it, position) => ({ id: id(it), caption: it.label, colour: colour(position) })),
      graph.edges.map((it) => ({ id: id(it), caption: it.label, source: id(it.source), target: id(it.destination) })),
    );
    return () => canvas.current?.destroy();
  }, [graph]);

  const summary = `${count(graph.vertices.length, "vertex label")}, ${count(graph.edges.length, "kind of edge", "kinds of edge")}`;
  const about = selected && describe(selected);
  return (
    <div class="drawing">
      <div class="canvas" ref={container} role="img" aria-label={summary} />
      <div class="legend">
        <span class="chip">{sqlName(graph)}</span>
        <span>{summary}</span>
      </div>
      <Tools canvas={canvas} hint="Click a label to see its keys and draw a sample." />
      {about && (
        <Inspector kind={about.kind} title={selected.label} fields={about.fields} close={() => setSelected(undefined)}>
          <button type="button" onClick={() => ask(`FROM GRAPH ${sqlName(graph)} ${about.query}\nLIMIT 50;`)}>
            Draw a sample
          </button>
        </Inspector>
      )}
    </div>
  );
}

function describe(label: VertexLabel | EdgeLabel): { kind: string; fields: [string, string][]; query: string } {
  const list = (key: Key) => key.map((path) => quote(...path)).join(", ");
  if ("key" in label) {
    return { kind: "Vertex", fields: [["key", list(label.key)]], query: `(v:${quote(label.label)})\nSELECT VALUE v` };
  }
  const [source, destination] = [quote(label.source.label), quote(label.destination.label)];
  return {
    kind: "Edge",
    fields: [
      ["source", `${source} (${list(label.sourceKey)})`],
      ["destination", `${destination} (${list(label.destinationKey)})`],
    ],
    query: `(a:${source})-[e:${quote(label.label)}]->(b:${destination})\nSELECT a, e, b`,
  };
}
