import type { ComponentChildren } from "preact";
import { useEffect, useState } from "preact/hooks";
import { messageOf } from "../api";
import type { Graph } from "../catalog";
import { type Drawing, recognise } from "../graph/recognise";
import { type Json, pretty } from "../json";
import { names } from "../language";
import type { Outcome } from "../run";
import { toCsv } from "../table";
import { count, duration } from "../words";
import { GraphView } from "./GraphView";
import { JsonView } from "./JsonView";
import { PlanView } from "./PlanView";
import { TableView } from "./TableView";

const TABS = ["Table", "JSON", "Graph"] as const;

export function Results({ outcome, graphs }: { outcome: Outcome; graphs: Graph[] }) {
  switch (outcome.kind) {
    case "items":
      return <Items {...outcome} graphs={graphs} />;
    case "plan":
      return (
        <Panel title="Plan" note={duration(outcome.milliseconds)}>
          <PlanView plan={outcome.plan} />
        </Panel>
      );
    case "done":
      return (
        <Message title="Done">
          {outcome.changed > 0 && `${count(outcome.changed, "row")} changed in `}
          {duration(outcome.milliseconds)}
        </Message>
      );
    case "cancelled":
      return <Message title="Cancelled">A write that had begun to commit may still take effect.</Message>;
    case "error":
      return (
        <div class="error" role="alert">
          <header>
            <b>{outcome.status}</b>
            {outcome.place}
          </header>
          <pre>{outcome.message}</pre>
        </div>
      );
  }
}

export function Panel({ title, note, children }: { title: string; note?: string; children: ComponentChildren }) {
  return (
    <>
      <div class="bar">
        <h2>{title}</h2>
        <output>{note}</output>
      </div>
      {children}
    </>
  );
}

export function Message({ title, children }: { title: string; children?: ComponentChildren }) {
  return (
    <div class="message">
      <h2>{title}</h2>
      <p>{children}</p>
    </div>
  );
}

function Items({ items, cut, text, milliseconds, graphs }: Outcome & { kind: "items"; graphs: Graph[] }) {
  const [chosen, choose] = useState<(typeof TABS)[number] | undefined>(undefined);
  const [found, setFound] = useState<{ drawing?: Drawing; problem?: string } | undefined>(undefined);
  const tab = chosen ?? (found?.drawing ? "Graph" : "Table");

  // Recognising elements takes queries, so it waits for the tab unless the request names a graph.
  const [named] = useState(() => {
    const words = names(text);
    return graphs.filter(({ name }) => words.has(name));
  });
  const [isWanted, setWanted] = useState(named.length > 0);
  useEffect(() => {
    if (!isWanted) return;
    const control = new AbortController();
    recognise(items, named.length > 0 ? named : graphs, control.signal).then(
      (drawing) => setFound({ drawing }),
      (error) => setFound({ problem: messageOf(error) }),
    );
    return () => control.abort();
  }, [isWanted]);

  function open(name: (typeof TABS)[number]) {
    choose(name);
    if (name === "Graph") setWanted(true);
  }

  // Once drawn, a graph is only hidden, so that it keeps its layout and what was expanded.
  const [isDrawn, setDrawn] = useState(false);
  if (tab === "Graph" && found?.drawing && !isDrawn) setDrawn(true);

  return (
    <>
      <div class="bar">
        <div role="tablist">
          {TABS.map((name) => (
            <button type="button" role="tab" key={name} aria-selected={name === tab} onClick={() => open(name)}>
              {name}
            </button>
          ))}
        </div>
        <output>
          {count(items.length, "row")} in {duration(milliseconds)}
        </output>
        <button type="button" class="quiet" onClick={() => download("result.csv", toCsv(items))}>
          Download CSV
        </button>
        <button type="button" class="quiet" onClick={() => download("result.json", `${pretty(items)}\n`)}>
          Download JSON
        </button>
      </div>
      {cut && (
        <p class="notice">
          The result was cut after {count(items.length, "row")}, and downloads hold only those. To save all of it, use{" "}
          <code>COPY (…) TO 'result.parquet'</code>.
        </p>
      )}
      {tab === "Table" && <Rows items={items} />}
      {tab === "JSON" && <JsonView items={items} />}
      {isDrawn && found?.drawing && (
        <div class="layer" hidden={tab !== "Graph"}>
          <GraphView drawing={found.drawing} />
        </div>
      )}
      {tab === "Graph" && !found && <Message title="Looking for vertices and edges…" />}
      {tab === "Graph" && found && !found.drawing && (
        <Message title="Nothing to draw">
          {found.problem ?? (
            <>
              Select whole vertices, edges or paths of a stored graph, as in{" "}
              <code>FROM GRAPH g (a)-[e]-&gt;(b) SELECT a, e, b</code>.
            </>
          )}
        </Message>
      )}
    </>
  );
}

function Rows({ items }: { items: Json[] }) {
  return items.length > 0 ? <TableView items={items} /> : <Message title="No rows" />;
}

function download(name: string, text: string): void {
  const link = document.createElement("a");
  link.download = name;
  link.href = URL.createObjectURL(new Blob([text]));
  link.click();
  URL.revokeObjectURL(link.href);
}
