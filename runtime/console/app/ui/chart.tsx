import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Minute } from "../../../monitoring/activity.js";
import { number } from "../format.js";

export interface Series {
  readonly label: string;
  readonly tone: "accent" | "soft" | "warn" | "bad";
  of(minute: Minute): number | null;
}

interface ChartProps {
  readonly title: string;
  readonly figure: string;
  readonly caption: string;
  readonly minutes: readonly Minute[];
  /** Each is drawn in front of the one before, from the same base. */
  readonly series: readonly Series[];
  readonly unit?: string;
  /** So that one spike does not flatten the rest. */
  readonly isLogarithmic?: boolean;
}

/** The least of 1, 2, 5, 10, 20 and so on that is at least this. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((step) => step * power >= value) ?? 10);
}

const clock = ({ at }: Minute): string => new Date(at * 1000).toLocaleTimeString(undefined, { timeStyle: "short" });

export function Chart({ title, figure, caption, minutes, series, unit = "", isLogarithmic }: ChartProps): VNode {
  const [pointed, setPointed] = useState<number>();
  const top = roundUp(Math.max(1, ...series.flatMap(({ of }) => minutes.map((minute) => of(minute) ?? 0))));
  const scale = isLogarithmic ? Math.log1p : Number;
  const chosen = minutes[pointed ?? -1];
  return (
    <section class="card chart" aria-label={title}>
      <h2>{title}</h2>
      <p>
        <strong>{figure}</strong> {caption}
      </p>
      <div class="plot" role="img" aria-label={`${title} by the minute`} onPointerLeave={() => setPointed(undefined)}>
        <small>
          {isLogarithmic && "log scale to "}
          {number(top) + unit}
        </small>
        {minutes.map((minute, index) => (
          <div key={minute.at} onPointerEnter={() => setPointed(index)}>
            {series.map(({ label, tone, of }) => {
              const value = of(minute);
              return value ? (
                <i key={label} class={tone} style={{ height: `${(scale(value) / scale(top)) * 100}%` }} />
              ) : null;
            })}
          </div>
        ))}
      </div>
      <footer>
        <span>{chosen ? clock(chosen) : "Last hour"}</span>
        {series.map(({ label, tone, of }) => (
          <span key={label}>
            <i class={tone} /> {label} {chosen && <b>{of(chosen) === null ? "–" : number(of(chosen) ?? 0) + unit}</b>}
          </span>
        ))}
      </footer>
    </section>
  );
}
