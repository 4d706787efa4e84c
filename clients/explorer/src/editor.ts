// The CodeMirror editors: one for requests, and one that only shows JSON.

import {
  autocompletion,
  type Completion,
  closeBrackets,
  closeBracketsKeymap,
  closeCompletion,
} from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { json } from "@codemirror/lang-json";
import { bracketMatching, foldGutter, syntaxHighlighting, syntaxTree } from "@codemirror/language";
import { setDiagnostics } from "@codemirror/lint";
import { EditorState } from "@codemirror/state";
import { EditorView, keymap, lineNumbers, placeholder } from "@codemirror/view";
import { tagHighlighter, tags } from "@lezer/highlight";
import { type Catalog, sqlName } from "./catalog";
import { gsqlpp, KEYWORDS, quote } from "./language";

const DRAFT = "quiver.draft";
/** Enter accepts a completion, so none is offered in tokens that the catalog knows nothing of. */
const FREE_TEXT = ["string", "comment", "propertyName"];

const common = [
  EditorView.cspNonce.of(document.querySelector("script")?.nonce ?? ""),
  lineNumbers(),
  syntaxHighlighting(
    tagHighlighter([
      { tag: tags.keyword, class: "keyword" },
      { tag: tags.string, class: "string" },
      { tag: [tags.number, tags.atom, tags.bool, tags.null], class: "literal" },
      { tag: tags.comment, class: "comment" },
      { tag: tags.typeName, class: "label" },
      { tag: [tags.propertyName, tags.function(tags.variableName)], class: "name" },
    ]),
  ),
];

export function showJson(parent: HTMLElement, doc: string): EditorView {
  const label = EditorView.contentAttributes.of({ "aria-label": "Result as JSON" });
  return new EditorView({
    parent,
    doc,
    extensions: [common, json(), foldGutter(), EditorState.readOnly.of(true), label],
  });
}

export class Editor {
  private readonly view: EditorView;
  private completions: Completion[] = [];

  constructor(parent: HTMLElement, run: () => void) {
    const runs = () => {
      closeCompletion(this.view);
      run();
      return true;
    };
    const extensions = [
      common,
      gsqlpp,
      history(),
      bracketMatching(),
      closeBrackets(),
      placeholder("FROM 'orders.parquet' AS o SELECT VALUE o LIMIT 10;"),
      EditorView.contentAttributes.of({ "aria-label": "Request" }),
      keymap.of([{ key: "Mod-Enter", run: runs }, ...closeBracketsKeymap, ...defaultKeymap, ...historyKeymap]),
      autocompletion({
        icons: false,
        filterStrict: true,
        override: [
          (context) => {
            if (FREE_TEXT.includes(syntaxTree(context.state).resolveInner(context.pos, -1).name)) return null;
            // One or two letters are usually a variable.
            const word = context.matchBefore(context.explicit ? /\w*/ : /\w{3,}/);
            return word && { from: word.from, options: this.completions, validFor: /^\w*$/ };
          },
        ],
      }),
      EditorView.updateListener.of((update) => {
        if (update.docChanged) sessionStorage.setItem(DRAFT, this.text);
      }),
    ];
    this.view = new EditorView({ parent, doc: sessionStorage.getItem(DRAFT) ?? "", extensions });
  }

  get text(): string {
    return this.view.state.doc.toString();
  }

  set text(insert: string) {
    this.view.dispatch({ changes: { from: 0, to: this.view.state.doc.length, insert }, selection: { anchor: 0 } });
  }

  /** The selection, or with none the whole text. */
  get chosen(): { from: number; text: string } {
    const { from, to, empty } = this.view.state.selection.main;
    return empty ? { from: 0, text: this.text } : { from, text: this.view.state.sliceDoc(from, to) };
  }

  learn({ datasets, graphs, functions }: Catalog): void {
    const labels = graphs.flatMap((graph) => [...graph.vertices, ...graph.edges].map(({ label }) => quote(label)));
    const words = {
      keyword: KEYWORDS,
      dataset: datasets.map(sqlName),
      graph: graphs.map(sqlName),
      label: labels,
      function: functions,
    };
    this.completions = Object.entries(words).flatMap(([detail, all]) =>
      [...new Set(all)].map((label) => ({ label, detail })),
    );
  }

  /** Underlines the word at `offset`, and says where that is. */
  markError(offset: number, message: string): string {
    const { state } = this.view;
    const at = Math.min(offset, state.doc.length);
    const to = Math.max(state.wordAt(at)?.to ?? at, Math.min(at + 1, state.doc.lineAt(at).to));
    this.view.dispatch(setDiagnostics(state, [{ from: at, to, severity: "error", message }]), {
      effects: EditorView.scrollIntoView(at),
    });
    const line = state.doc.lineAt(at);
    return `line ${line.number}, column ${[...line.text.slice(0, at - line.from)].length + 1}`;
  }

  clearError(): void {
    this.view.dispatch(setDiagnostics(this.view.state, []));
  }
}
