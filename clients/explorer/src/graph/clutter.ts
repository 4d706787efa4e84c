// How hard a layout is to read.

interface Point {
  x: number;
  y: number;
}

export type Line = [Point, Point];

/** A line through a vertex hides more than a crossing does. */
const COST_OF_GRAZING = 3;

/** Counts the crossings, and the lines that pass within `radius` of a point that is not one of their ends. */
export function clutter(points: Point[], lines: Line[], radius: number): number {
  let sum = 0;
  for (const [position, line] of lines.entries()) {
    sum += lines.slice(0, position).filter((other) => parts(line, other) && parts(other, line)).length;
    sum += COST_OF_GRAZING * points.filter((point) => !line.includes(point) && distance(point, line) < radius).length;
  }
  return sum;
}

/** Whether the ends of the second line lie on opposite sides of the first. */
function parts([from, to]: Line, [one, other]: Line): boolean {
  const side = ({ x, y }: Point) => (to.x - from.x) * (y - from.y) - (to.y - from.y) * (x - from.x);
  return side(one) * side(other) < 0;
}

function distance({ x, y }: Point, [from, to]: Line): number {
  const [across, down] = [to.x - from.x, to.y - from.y];
  const along = ((x - from.x) * across + (y - from.y) * down) / (across ** 2 + down ** 2 || 1);
  const share = Math.min(1, Math.max(0, along));
  return Math.hypot(from.x + share * across - x, from.y + share * down - y);
}
