import { useMemo, useState } from "preact/hooks";
import { display, isNumber, type Json, pretty } from "../json";
import { columnsOf } from "../table";
import { shorten } from "../words";

const PAGE_ROWS = 100;
const MOST_COLUMNS = 100;
const LONGEST_CELL = 160;
const LONGEST_OPEN_CELL = 20_000;

export function TableView({ items }: { items: Json[] }) {
  const all = useMemo(() => columnsOf(items), [items]);
  const [first, setFirst] = useState(0);
  const rows = items.slice(first, first + PAGE_ROWS);
  const columns = all.slice(0, MOST_COLUMNS).map((column) => {
    const known = rows.map(column.cell).filter((value) => value !== undefined && value !== null);
    return { ...column, align: known.length > 0 && known.every(isNumber) ? "number" : undefined };
  });
  return (
    <div class="table">
      <div class="scroll" key={first}>
        <table>
          <thead>
            <tr>
              <td class="position" />
              {columns.map(({ name, align }) => (
                <th key={name} class={align}>
                  {shorten(name, LONGEST_CELL)}
                </th>
              ))}
              <td class="filler" />
            </tr>
          </thead>
          <tbody>
            {rows.map((item, offset) => (
              <tr key={offset}>
                <td class="position">{first + offset + 1}</td>
                {columns.map(({ name, cell, align }) => (
                  <td key={name} class={align}>
                    <Cell value={cell(item)} />
                  </td>
                ))}
                <td class="filler" />
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {(items.length > PAGE_ROWS || all.length > MOST_COLUMNS) && (
        <footer>
          <button type="button" disabled={first === 0} onClick={() => setFirst(first - PAGE_ROWS)}>
            Previous
          </button>
          <button
            type="button"
            disabled={first + PAGE_ROWS >= items.length}
            onClick={() => setFirst(first + PAGE_ROWS)}
          >
            Next
          </button>
          Rows {(first + 1).toLocaleString("en")} to {(first + rows.length).toLocaleString("en")}
          {all.length > MOST_COLUMNS && `, and the first ${MOST_COLUMNS} of ${all.length} columns`}
        </footer>
      )}
    </div>
  );
}

/** A long value opens on a click. */
function Cell({ value }: { value: Json | undefined }) {
  const [isOpen, setOpen] = useState(false);
  if (value === undefined) return null;
  if (value === null) return <span class="null">null</span>;
  const [text, isNested] = [display(value), typeof value === "object" && !isNumber(value)];
  const look = isNested ? "nested" : "plain";
  if (text.length <= 50 && !text.includes("\n")) return <span class={look}>{text}</span>;
  return (
    <button type="button" class={`long ${look}`} aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
      {isOpen ? shorten(isNested ? pretty(value) : text, LONGEST_OPEN_CELL) : shorten(text, LONGEST_CELL)}
    </button>
  );
}
