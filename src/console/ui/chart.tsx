import { useEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import { formatBytes } from "../../base/bytes.js";
import { useSignal } from "../state/signal.js";
import { theme } from "../state/theme.js";
import { dayOf } from "./text.js";

const HEIGHT = 170;
const DAY_SECONDS = 86_400;
/** Steps that are round in KiB, MiB and so on. */
const BYTE_STEPS = Array.from({ length: 60 }, (_, power) => 2 ** power);
const TIME_STEPS = [1 / 1440, 1 / 144, 1 / 24, 1 / 4, 1, 2, 7, 14, 28, 91, 364].map((days) => days * DAY_SECONDS);

export interface Series {
  readonly label: string;
  /** A custom property of the style sheet. */
  readonly colour: string;
  readonly bytes: readonly number[];
}

interface Props {
  /** What it shows, for those who can't see it. */
  readonly summary: string;
  readonly times: readonly string[];
  readonly series: readonly Series[];
  readonly stepped?: boolean;
}

/** Bytes over time. */
export function Chart(props: Props) {
  const frame = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const element = frame.current as HTMLDivElement;
    const data = [props.times.map((at) => Date.parse(at) / 1000), ...props.series.map(({ bytes }) => [...bytes])];
    const plot = new uPlot(optionsFor(element, props), data as uPlot.AlignedData, element);
    const resizing = new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT }));
    resizing.observe(element);
    return () => {
      resizing.disconnect();
      plot.destroy();
    };
  }, [JSON.stringify(props), useSignal(theme)]);
  return <div ref={frame} class="chart" role="img" aria-label={props.summary} />;
}

function optionsFor(element: HTMLElement, { series, stepped }: Props): uPlot.Options {
  const style = getComputedStyle(element);
  const colour = (name: string) => style.getPropertyValue(name).trim();
  const axis = { stroke: colour("--muted"), font: `11px ${style.fontFamily}`, ticks: { show: false } };
  const tick = (seconds: number, step: number) =>
    step < DAY_SECONDS ? new Date(seconds * 1000).toISOString().slice(11, 16) : dayOf(seconds * 1000).slice(0, -5);
  // With the pointer elsewhere, the legend gives the last values.
  const shown = (plot: uPlot, value: number | null, at: number) => value ?? plot.data[at]?.at(-1) ?? 0;
  return {
    width: element.clientWidth,
    height: HEIGHT,
    padding: [10, 16, 0, 0],
    cursor: { y: false, drag: { x: false } },
    scales: { x: { time: false }, y: { range: (_plot, _least, most) => [0, Math.max(1024, most * 1.08)] } },
    axes: [
      {
        ...axis,
        size: 26,
        space: 64,
        grid: { show: false },
        incrs: TIME_STEPS,
        values: (_plot, ticks, _axis, _space, step) => ticks.map((at) => tick(at, step)),
      },
      {
        ...axis,
        size: 62,
        space: 28,
        grid: { stroke: colour("--line"), width: 1 },
        incrs: BYTE_STEPS,
        values: (_plot, ticks) => ticks.map((bytes) => formatBytes(bytes).replace(".0", "")),
      },
    ],
    series: [
      { label: "On", value: (plot, value, at) => dayOf(shown(plot, value, at) * 1000) },
      ...series.map(
        (one): uPlot.Series => ({
          label: one.label,
          stroke: colour(one.colour),
          fill: `${colour(one.colour)}1f`,
          width: 2,
          points: { show: false },
          paths: stepped ? uPlot.paths.stepped?.({ align: 1 }) : undefined,
          value: (plot, value, at) => formatBytes(shown(plot, value, at)),
        }),
      ),
    ],
  };
}
