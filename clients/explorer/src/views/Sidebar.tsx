import { useEffect, useState } from "preact/hooks";
import { type About, messageOf } from "../api";
import { type Catalog, type Column, type Dataset, type Graph, readColumns, sqlName } from "../catalog";

interface Props {
  about?: About;
  catalog: Catalog;
  problem: string;
  ask(text: string): void;
  showSchema(graph: Graph): void;
}

export function Sidebar({ about, catalog, problem, ask, showSchema }: Props) {
  return (
    <nav>
      <h1>
        <img src="explorer/icon.svg" alt="" />
        Quiver <small>{about?.version}</small>
      </h1>
      <div class="scroll">
        {problem && <p class="notice">{problem}</p>}
        {about && about.examples.length > 0 && <h2>Examples</h2>}
        {about?.examples.map(({ title, text }) => (
          <button type="button" class="entry" key={title} onClick={() => ask(text)}>
            {title}
          </button>
        ))}
        <h2>Graphs</h2>
        {catalog.graphs.length === 0 && <p>None yet</p>}
        {catalog.graphs.map((graph) => (
          <button type="button" class="entry" key={sqlName(graph)} onClick={() => showSchema(graph)}>
            {sqlName(graph)} <small>schema</small>
          </button>
        ))}
        <h2>Datasets</h2>
        {catalog.datasets.length === 0 && <p>None yet</p>}
        {catalog.datasets.map((dataset) => (
          <DatasetEntry key={sqlName(dataset)} dataset={dataset} ask={ask} />
        ))}
      </div>
      <a href="explorer/licenses.txt" target="_blank" rel="noopener">
        Licences of the libraries
      </a>
    </nav>
  );
}

function DatasetEntry({ dataset, ask }: { dataset: Dataset; ask(text: string): void }) {
  const [isOpen, setOpen] = useState(false);
  const [columns, setColumns] = useState<Column[] | string>("Reading…");
  useEffect(() => {
    if (isOpen) readColumns(dataset).then(setColumns, (error) => setColumns(messageOf(error)));
  }, [isOpen, dataset]);
  return (
    <details onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary class="entry">
        {sqlName(dataset)} <small>{dataset.isView && "view"}</small>
      </summary>
      {typeof columns === "string" ? (
        <p>{columns}</p>
      ) : (
        <dl>
          {columns.map(({ name, type }) => (
            <div key={name}>
              <dt title={name}>{name}</dt>
              <dd title={type}>{type}</dd>
            </div>
          ))}
        </dl>
      )}
      <button type="button" onClick={() => ask(`FROM ${sqlName(dataset)} AS r\nSELECT VALUE r\nLIMIT 100;`)}>
        Show rows
      </button>
    </details>
  );
}
