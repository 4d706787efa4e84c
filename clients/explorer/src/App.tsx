import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { type About, about as fetchAbout, messageOf } from "./api";
import { type Catalog, type Graph, readCatalog, sqlName } from "./catalog";
import { Editor } from "./editor";
import { type Outcome, type Prefix, run } from "./run";
import { Message, Panel, Results } from "./views/Results";
import { SchemaView } from "./views/SchemaView";
import { Sidebar } from "./views/Sidebar";
import { duration } from "./words";

type Shown = { kind: "welcome" | "running" } | { kind: "schema"; graph: Graph } | { kind: "outcome"; outcome: Outcome };

const SHORTCUT = /Mac|iPad|iPhone/.test(navigator.userAgent) ? "⌘ Enter" : "Ctrl Enter";
const CHANGES_THE_CATALOG = /\b(create|drop)\b/i;

export function App() {
  const container = useRef<HTMLDivElement>(null);
  const editor = useRef<Editor | null>(null);
  const running = useRef<AbortController | null>(null);
  const [about, setAbout] = useState<About | undefined>(undefined);
  const [catalog, setCatalog] = useState<Catalog>({ datasets: [], graphs: [], functions: [] });
  const [problem, setProblem] = useState("");
  const [shown, show] = useState<Shown>({ kind: "welcome" });

  async function refresh() {
    try {
      const catalog = await readCatalog();
      setCatalog(catalog);
      setProblem("");
      editor.current?.learn(catalog);
    } catch (error) {
      setProblem(`Cannot list the datasets and graphs: ${messageOf(error)}`);
    }
  }

  /** Stops the request under way, whose outcome is then not shown. */
  function abandon() {
    running.current?.abort();
    running.current = null;
  }

  async function start(prefix: Prefix = "") {
    if (!editor.current?.text.trim()) return;
    abandon();
    const [control, { text }] = [new AbortController(), editor.current.chosen];
    running.current = control;
    show({ kind: "running" });
    const outcome = await run(editor.current, prefix, control.signal);
    const refreshed = CHANGES_THE_CATALOG.test(text) && refresh();
    // A result may be drawn as a graph that its own request has made.
    if (outcome.kind === "items") await refreshed;
    if (running.current === control) show({ kind: "outcome", outcome });
  }

  function ask(text: string) {
    if (editor.current) editor.current.text = text;
    start();
  }

  function showSchema(graph: Graph) {
    abandon();
    show({ kind: "schema", graph });
  }

  useLayoutEffect(() => {
    if (container.current) editor.current = new Editor(container.current, start);
    Promise.all([fetchAbout(), refresh()]).then(
      ([about]) => {
        setAbout(about);
        if (about.examples[0] && !editor.current?.text) ask(about.examples[0].text);
      },
      (error) => setProblem(messageOf(error)),
    );
  }, []);

  const isRunning = shown.kind === "running";
  return (
    <>
      <Sidebar about={about} catalog={catalog} problem={problem} ask={ask} showSchema={showSchema} />
      <main>
        <section class="request">
          <div class="editor" ref={container} />
          <div class="actions">
            <button
              type="button"
              class="primary"
              title="Runs the selection, or else everything"
              onClick={() => start()}
            >
              Run <kbd>{SHORTCUT}</kbd>
            </button>
            <button type="button" title="Shows the plan of the last query" onClick={() => start("EXPLAIN ")}>
              Explain
            </button>
            <button type="button" title="Times each step of the last query" onClick={() => start("EXPLAIN ANALYZE ")}>
              Analyze
            </button>
            <button type="button" disabled={!isRunning} onClick={() => running.current?.abort()}>
              Cancel
            </button>
          </div>
        </section>
        <section class="results" aria-label="Results" aria-busy={isRunning}>
          {shown.kind === "welcome" && (
            <Message title="Ask a question">
              Query a file by its path, or pick a graph or a dataset on the left. <code>quiver suggest FOLDER</code>{" "}
              writes a graph's definition to paste here.
            </Message>
          )}
          {isRunning && <Stopwatch />}
          {shown.kind === "outcome" && <Results outcome={shown.outcome} graphs={catalog.graphs} />}
          {shown.kind === "schema" && (
            <Panel title="Schema">
              <SchemaView key={sqlName(shown.graph)} graph={shown.graph} ask={ask} />
            </Panel>
          )}
        </section>
      </main>
    </>
  );
}

/** Shows nothing at first, so that a quick query does not flicker. */
function Stopwatch() {
  const [elapsed, setElapsed] = useState(0);
  useEffect(() => {
    const start = performance.now();
    const timer = setInterval(() => setElapsed(performance.now() - start), 200);
    return () => clearInterval(timer);
  }, []);
  return elapsed > 0 ? <Message title="Running…">{duration(elapsed)}</Message> : null;
}
