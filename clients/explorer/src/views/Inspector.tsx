import type { ComponentChildren } from "preact";
import { shorten } from "../words";

const MOST_FIELDS = 200;
const LONGEST_VALUE = 5000;

interface Props {
  kind: string;
  title: string;
  fields: [name: string, text: string][];
  close(): void;
  children?: ComponentChildren;
}

/** The panel beside a drawing that describes what is selected. */
export function Inspector({ kind, title, fields, close, children }: Props) {
  return (
    <aside class="inspector" aria-label="Inspector">
      <header>
        <div>
          <small>{kind}</small>
          <h3>{title}</h3>
        </div>
        <button type="button" class="quiet" aria-label="Close" onClick={close}>
          ×
        </button>
      </header>
      {children}
      <dl>
        {fields.slice(0, MOST_FIELDS).map(([name, text]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{shorten(text, LONGEST_VALUE)}</dd>
          </div>
        ))}
      </dl>
    </aside>
  );
}
