import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { messageOf } from "../api";
import { Canvas, colour } from "../graph/canvas";
import { type Edge, type Elements, keyOf, MOST_NEIGHBOURS, type Vertex } from "../graph/elements";
import { type Drawing, MOST_VERTICES } from "../graph/recognise";
import { display } from "../json";
import { count, shorten } from "../words";
import { Inspector } from "./Inspector";
import { Tools } from "./Tools";

const MOST_AFTER_EXPANDING = 2 * MOST_VERTICES;
const NAMING_FIELDS = [/^(name|title|label)$/i, /name$/i];

export function GraphView({ drawing }: { drawing: Drawing }) {
  const { lookup } = drawing;
  const container = useRef<HTMLDivElement>(null);
  const canvas = useRef<Canvas | null>(null);
  const [drawn] = useState(() => ({ vertices: new Map<string, Vertex>(), edges: new Map<string, Edge>() }));
  const [summary, setSummary] = useState("");
  const [selected, setSelected] = useState<Vertex | Edge | undefined>(undefined);
  const [notice, setNotice] = useState(drawing.cut ? "The result is too large to draw. This is its first part." : "");
  const colourOf = (label: Vertex["label"]) => colour(lookup.graph.vertices.indexOf(label));

  function draw({ vertices, edges }: Elements) {
    for (const vertex of vertices) drawn.vertices.set(vertex.id, vertex);
    for (const edge of edges) drawn.edges.set(edge.id, edge);
    // With one label in the graph, the same word on every edge would say nothing.
    const edgeCaption = (edge: Edge) => (lookup.graph.edges.length > 1 ? edge.label.label : "");
    canvas.current?.add(
      vertices.map((it) => ({ id: it.id, caption: brief(caption(it)), colour: colourOf(it.label) })),
      edges.map((it) => ({ id: it.id, caption: edgeCaption(it), source: it.source.id, target: it.destination.id })),
    );
    setSummary(`${count(drawn.vertices.size, "vertex", "vertices")}, ${count(drawn.edges.size, "edge")}`);
  }

  async function expand(vertex: Vertex | undefined) {
    if (!vertex) return;
    if (drawn.vertices.size >= MOST_AFTER_EXPANDING) return setNotice("The drawing is full.");
    setNotice("Expanding…");
    try {
      const found = await lookup.neighbours(vertex);
      const isNews = found.edges.some(({ id }) => !drawn.edges.has(id));
      draw(found);
      if (found.cut) setNotice(`Only ${MOST_NEIGHBOURS} edges of each label and direction are drawn.`);
      else setNotice(isNews ? "" : "This vertex has no other edges.");
    } catch (error) {
      setNotice(messageOf(error));
    }
  }

  useLayoutEffect(() => {
    if (!container.current) return;
    canvas.current = new Canvas(container.current, "dots", {
      select: (id = "") => setSelected(drawn.vertices.get(id) ?? drawn.edges.get(id)),
      open: (id) => expand(drawn.vertices.get(id)),
    });
    draw(drawing);
    return () => {
      canvas.current?.destroy();
      canvas.current = null;
    };
  }, []);

  const labels = new Set([...drawn.vertices.values()].map(({ label }) => label));
  return (
    <div class="drawing">
      <div class="canvas" ref={container} role="img" aria-label={summary} />
      <div class="legend">
        {[...labels].map((label) => (
          <span class="chip" key={label.label}>
            <i style={{ background: colourOf(label) }} />
            {label.label}
          </span>
        ))}
        <span>{summary}</span>
        {notice && <output class="notice">{notice}</output>}
      </div>
      <Tools canvas={canvas} hint="Click to inspect. Double-click a vertex to expand it." />
      {selected && (
        <Inspector
          kind={selected.label.label}
          title={
            "source" in selected ? `${caption(selected.source)} → ${caption(selected.destination)}` : caption(selected)
          }
          fields={Object.entries(selected.row).map(([name, value]) => [name, display(value)])}
          close={() => setSelected(undefined)}
        >
          {"source" in selected || (
            <button type="button" onClick={() => expand(selected)}>
              Expand
            </button>
          )}
        </Inspector>
      )}
    </div>
  );
}

/** Long numbers would run into each other, and differ most at the end. */
function brief(caption: string): string {
  return caption.replace(/^\d{4,}(\d{5})$/, "…$1");
}

/** A field that reads like a name, or else the key. */
function caption({ label, row }: Vertex): string {
  const texts = Object.entries(row).filter(([, value]) => typeof value === "string");
  const named = NAMING_FIELDS.flatMap((pattern) => texts.filter(([name]) => pattern.test(name)))[0];
  return shorten((named ? [named[1]] : (keyOf(row, label.key) ?? [])).map(display).join(", "), 28);
}
