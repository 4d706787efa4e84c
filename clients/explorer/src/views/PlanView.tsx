const STEP = /^( *)(\S+)(.*?)(?: {2}\[rows=(\d+) time=([\d.]+) ms memory=(.+) spill=(.+) depth=(\d+)\])?$/;
const SUMMARY = /^(Cost|Rules): /;

/** The text of `EXPLAIN` as a table. A line of any other form is shown as it is. */
export function PlanView({ plan }: { plan: string }) {
  const lines = plan.split("\n");
  const steps = lines
    .filter((line) => !SUMMARY.test(line))
    .map((line) => {
      const [, indent = "", name = line, detail = "", rows, time, memory, spill, depth] = STEP.exec(line) ?? [];
      const notes = [Number(depth) > 0 && `depth ${depth}`, spill && spill !== "0 B" && `spilled ${spill}`];
      return { level: indent.length / 2, name, detail, rows, time, memory, note: notes.filter(Boolean).join(", ") };
    });
  const isTimed = steps.some(({ time }) => time);
  const total = steps.reduce((sum, { time }) => sum + Number(time ?? 0), 0);
  return (
    <div class="table plan">
      <div class="scroll">
        <table>
          <thead>
            <tr>
              <th>Step</th>
              {isTimed && (
                <>
                  <th class="number">Rows</th>
                  <th class="number">Memory</th>
                  <th class="number">Time</th>
                  <td />
                </>
              )}
            </tr>
          </thead>
          <tbody>
            {steps.map(({ level, name, detail, rows, time, memory, note }, position) => (
              <tr key={position}>
                <td class="step" style={{ paddingLeft: `${16 + 22 * level}px` }}>
                  <b>{name}</b>
                  {detail} {note && <span class="chip">{note}</span>}
                </td>
                {isTimed && (
                  <>
                    <td class="number">{rows && Number(rows).toLocaleString("en")}</td>
                    <td class="number">{memory !== "0 B" && memory}</td>
                    <td class="number">{time && `${time} ms`}</td>
                    <td>
                      {time && (
                        <div class="share">
                          <i style={{ width: `${(100 * Number(time)) / (total || 1)}%` }} />
                        </div>
                      )}
                    </td>
                  </>
                )}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <footer>
        {lines
          .filter((line) => SUMMARY.test(line))
          .map((line) => (
            <span key={line}>{line}</span>
          ))}
      </footer>
    </div>
  );
}
