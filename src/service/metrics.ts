import { Counter, Gauge, type Registry } from "prom-client";

export type Sample = [labels: Record<string, string | number>, value: number];
type Reading = () => number | Sample[] | Promise<number | Sample[]>;

/** Metrics that are read from the daemon's own state at each scrape, so that no hot path has to update them. */
export function observed(registry: Registry) {
  const define =
    (Kind: typeof Counter | typeof Gauge) =>
    (name: string, help: string, read: Reading, labelNames: string[] = []) => {
      const metric: Counter | Gauge = new Kind({
        name,
        help,
        labelNames,
        registers: [registry],
        async collect() {
          const reading = await read();
          metric.reset();
          if (typeof reading === "number") metric.inc({}, reading);
          else for (const [labels, value] of reading) metric.inc(labels, value);
        },
      });
    };
  return { counter: define(Counter), gauge: define(Gauge) };
}
