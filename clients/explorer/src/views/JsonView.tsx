import { useLayoutEffect, useRef } from "preact/hooks";
import { showJson } from "../editor";
import { type Json, pretty } from "../json";

export function JsonView({ items }: { items: Json[] }) {
  const container = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const view = container.current && showJson(container.current, pretty(items));
    return () => view?.destroy();
  }, [items]);
  return <div class="json" ref={container} />;
}
