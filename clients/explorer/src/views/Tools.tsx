import type { RefObject } from "preact";
import type { Canvas } from "../graph/canvas";

/** The buttons at the foot of a drawing. */
export function Tools({ canvas, hint }: { canvas: RefObject<Canvas | null>; hint: string }) {
  return (
    <div class="tools">
      <button type="button" onClick={() => canvas.current?.fit()}>
        Fit
      </button>
      <button type="button" onClick={() => canvas.current?.arrange()}>
        Rearrange
      </button>
      <span>{hint}</span>
    </div>
  );
}
