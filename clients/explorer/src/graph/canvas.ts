// A Cytoscape drawing in the page's colours.

import cytoscape from "cytoscape";
import fcose from "cytoscape-fcose";
import { clutter, type Line } from "./clutter";

cytoscape.use(fcose);

const PALETTE = [
  "#14b8a6",
  "#f59e0b",
  "#6366f1",
  "#ec4899",
  "#0ea5e9",
  "#84cc16",
  "#a855f7",
  "#f97316",
  "#94a3b8",
  "#dc2626",
  "#a16207",
  "#15803d",
];
const MARGIN = 36;
const LARGEST_FITTED_ZOOM = 1.3;
/** With more edges than this, only the selected one is named. */
const MOST_NAMED_EDGES = 60;
/** A small drawing takes the clearest of several layouts, each from points scattered over a square. */
const ATTEMPTS = 30;
const SCATTER = 600;
const MOST_ELEMENTS_TO_RETRY = 60;

export function colour(position: number): string {
  return PALETTE[position % PALETTE.length] as string;
}

export interface Node {
  id: string;
  caption: string;
  colour: string;
}

export interface Link {
  id: string;
  caption: string;
  source: string;
  target: string;
}

interface Handlers {
  select(id: string | undefined): void;
  open?(id: string): void;
}

export class Canvas {
  private readonly core: cytoscape.Core;
  private readonly theme = matchMedia("(prefers-color-scheme: dark)");
  private readonly restyle = () => this.core.style(style(this.look)).update();
  private readonly refit = () => this.core.container()?.offsetParent && this.fit();

  constructor(
    container: HTMLElement,
    private readonly look: "dots" | "boxes",
    handlers: Handlers,
  ) {
    this.core = cytoscape({ container, style: style(look), minZoom: 0.05, maxZoom: 4, boxSelectionEnabled: false });
    // On a plain tap, the inspector could open under the second click of a double one.
    this.core.on("onetap dbltap", ({ target }) => handlers.select(target === this.core ? undefined : target.id()));
    this.core.on("dbltap", "node", ({ target }) => handlers.open?.(target.id()));
    this.theme.addEventListener("change", this.restyle);
    window.addEventListener("resize", this.refit);
  }

  /** Adds what is not there yet. What is there stays where it is. */
  add(nodes: Node[], links: Link[]): void {
    const placed = this.core.nodes().map((node) => ({ nodeId: node.id(), position: { ...node.position() } }));
    for (const data of [...nodes, ...links]) {
      if (!this.core.hasElementWithId(data.id)) this.core.add({ data: { ...data } });
    }
    this.core.edges().toggleClass("named", this.core.edges().length <= MOST_NAMED_EDGES);
    if (this.core.nodes().length > placed.length) this.arrange(placed);
  }

  arrange(fixed: { nodeId: string; position: cytoscape.Position }[] = []): void {
    const options = {
      name: "fcose",
      animate: false,
      fit: false,
      idealEdgeLength: this.look === "boxes" ? 120 : this.core.nodes().length > 20 ? 60 : 100,
      nodeRepulsion: this.look === "boxes" ? 300_000 : 12_000,
      numIter: 1000,
      tilingPaddingHorizontal: 70,
      tilingPaddingVertical: 50,
      fixedNodeConstraint: fixed.length > 0 ? fixed : undefined,
    };
    const attempt = (changes = {}) => {
      this.core.layout({ ...options, ...changes }).run();
      if (fixed.length === 0) this.layOnItsSide();
      return new Map(this.core.nodes().map((node) => [node.id(), { ...node.position() }] as const));
    };
    let best = attempt();
    const attempts = fixed.length === 0 && this.core.elements().length <= MOST_ELEMENTS_TO_RETRY ? ATTEMPTS : 1;
    for (let made = 1; made < attempts && this.clutterOf(best) > 0; made++) {
      // The layout's own start is much the same each time.
      this.core.nodes().positions(() => ({ x: Math.random() * SCATTER, y: Math.random() * SCATTER }));
      const next = attempt({ randomize: false, quality: "proof" });
      if (this.clutterOf(next) < this.clutterOf(best)) best = next;
    }
    this.core.nodes().positions((node) => best.get(node.id()) ?? node.position());
    this.fit();
  }

  fit(): void {
    this.core.resize().fit(undefined, MARGIN);
    if (this.core.zoom() > LARGEST_FITTED_ZOOM) this.core.zoom(LARGEST_FITTED_ZOOM).center();
  }

  destroy(): void {
    this.theme.removeEventListener("change", this.restyle);
    window.removeEventListener("resize", this.refit);
    this.core.destroy();
  }

  private clutterOf(places: Map<string, cytoscape.Position>): number {
    const lines = this.core
      .edges()
      .map((edge) => [edge.source(), edge.target()].map((end) => places.get(end.id())) as Line);
    return clutter([...places.values()], lines, this.look === "boxes" ? 55 : 35);
  }

  /**
   * Turns the drawing so that its longest axis is level and most arrows point right, and stretches it a little, as the
   * space for it is wide.
   */
  private layOnItsSide(): void {
    const points = this.core.nodes().map((node) => node.position());
    const mean = (of: (point: cytoscape.Position) => number) =>
      points.reduce((sum, point) => sum + of(point), 0) / points.length;
    const [x, y] = [mean((it) => it.x), mean((it) => it.y)];
    const spread = mean((it) => (it.x - x) ** 2 - (it.y - y) ** 2);
    const angle = this.core.edges().empty() ? 0 : Math.atan2(2 * mean((it) => (it.x - x) * (it.y - y)), spread) / 2;
    const along = (node: cytoscape.NodeSingular) =>
      node.position("x") * Math.cos(angle) + node.position("y") * Math.sin(angle);
    const flow = this.core.edges().reduce((sum, edge) => sum + along(edge.target()) - along(edge.source()), 0);
    const turn = flow < 0 ? angle + Math.PI : angle;
    const [cos, sin] = [Math.cos(turn), Math.sin(turn)];
    const stretch = this.core.width() > 1.5 * this.core.height() ? 1.25 : 1;
    this.core.nodes().positions((node) => {
      const it = node.position();
      return { x: (it.x * cos + it.y * sin) * stretch, y: (it.y * cos - it.x * sin) / Math.sqrt(stretch) };
    });
  }
}

function style(look: "dots" | "boxes"): cytoscape.StylesheetJson {
  const page = getComputedStyle(document.body);
  const shade = (name: string) => page.getPropertyValue(`--${name}`).trim();
  const text = { "font-family": page.fontFamily, color: shade("text"), "min-zoomed-font-size": 6 };
  const backed = { "text-background-color": shade("surface"), "text-background-opacity": 1 };
  const dot: cytoscape.Css.Node = {
    width: 26,
    height: 26,
    "border-width": 2,
    "border-color": shade("surface"),
    "text-valign": "bottom",
    "text-margin-y": 4,
    "text-outline-color": shade("surface"),
    "text-outline-width": 2.5,
  };
  const box: cytoscape.Css.Node = {
    shape: "round-rectangle",
    width: (node: cytoscape.NodeSingular) => 28 + 7.5 * node.data("caption").length,
    height: 34,
    "background-opacity": 0.18,
    "border-width": 1.5,
    "border-color": "data(colour)",
    "text-valign": "center",
  };
  return [
    {
      selector: "node",
      style: {
        ...text,
        label: "data(caption)",
        "font-size": 13,
        "font-weight": 500,
        "background-color": "data(colour)",
      },
    },
    { selector: "node", style: look === "dots" ? dot : box },
    {
      selector: "edge",
      style: {
        ...text,
        ...backed,
        color: shade("muted"),
        "font-size": look === "dots" ? 9 : 11,
        "text-background-padding": "2px",
        "text-rotation": "autorotate",
        width: 1.5,
        "curve-style": "bezier",
        "line-color": shade("edge"),
        "target-arrow-color": shade("edge"),
        "target-arrow-shape": "triangle",
      },
    },
    { selector: "edge:loop", style: { "control-point-step-size": look === "dots" ? 36 : 60, "text-rotation": "none" } },
    { selector: "edge.named, edge:selected", style: { label: "data(caption)" } },
    { selector: "node:selected", style: { "border-width": 3, "border-color": shade("text") } },
    {
      selector: "edge:selected",
      style: { width: 2.5, color: shade("text"), "line-color": shade("text"), "target-arrow-color": shade("text") },
    },
    { selector: ":active", style: { "overlay-opacity": 0 } },
  ];
}
