/** What one run measured, by name. */
export type Figures = Record<string, number>;
export type Contender = () => Promise<Figures>;
/** Every round's value of each figure of each contender. */
export type Results = Record<string, Record<string, number[]>>;
export interface Goal {
  readonly least?: number;
  readonly most?: number;
}

/** NaN for what was not measured, and so is whatever is worked out from it. */
export function median(values: readonly number[] = []): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (Number(sorted[(sorted.length - 1) >> 1]) + Number(sorted[sorted.length >> 1])) / 2;
}

export const ratio = (above?: readonly number[], below?: readonly number[]) => median(above) / median(below);
export const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);
export const highest = (values: readonly number[] = [Number.NaN]) => Math.max(...values);
export const numbered = <T>(count: number, make: (at: number) => T) =>
  Array.from({ length: count }, (_, at) => make(at));

export async function timed<T>(work: () => T): Promise<[seconds: number, result: Awaited<T>]> {
  const began = performance.now();
  const result = await work();
  return [(performance.now() - began) / 1000, result];
}

export const secondsOf = async (work: () => unknown) => (await timed(work))[0];

/** Runs each contender in turn, round after round, so that a slow minute costs them all alike. */
export async function interleave(rounds: number, contenders: Record<string, Contender | undefined>): Promise<Results> {
  const entries = Object.entries(contenders).flatMap(([name, run]) => {
    const values: Results[string] = {};
    return run ? [{ name, run, values }] : [];
  });
  for (let round = 0; round < rounds; round++) {
    for (const { run, values } of round % 2 ? entries.toReversed() : entries) {
      for (const [figure, value] of Object.entries(await run())) values[figure] = [...(values[figure] ?? []), value];
    }
  }
  return Object.fromEntries(entries.map(({ name, values }) => [name, values]));
}

/** Three digits, but a count in full. */
function rounded(value: number): string {
  const shown = Number.isInteger(value) ? value : Number(value.toPrecision(3));
  return shown.toLocaleString("en-US", { maximumFractionDigits: 4 });
}

function cell(measured: number | number[] = []): string {
  const values = [measured].flat();
  const spread = values.length > 1 ? ` (${rounded(Math.min(...values))}–${rounded(highest(values))})` : "";
  return values.length > 0 ? rounded(median(values)) + spread : "";
}

/** Medians, with the lowest and the highest in brackets. */
export function printTable(title: string, results: Record<string, Record<string, number | number[]>>): void {
  const figures = [...new Set(Object.values(results).flatMap(Object.keys))];
  const lines = [
    [title, ...figures],
    ["---", ...figures.map(() => "---")],
    ...Object.entries(results).map(([name, own]) => [name, ...figures.map((figure) => cell(own[figure]))]),
  ];
  console.log(`\n${lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n")}\n`);
}

/** Prints nothing for what was not measured. */
export function printGoal(what: string, value: number, { least, most }: Goal = {}): void {
  if (Number.isNaN(value)) return;
  const goal = least === undefined ? most !== undefined && `at most ${most}` : `at least ${least}`;
  const verdict = value < (least ?? value) || value > (most ?? value) ? "MISSED" : "met";
  console.log(`- ${what}: ${rounded(value)}${goal ? ` (goal: ${goal}, ${verdict})` : ""}`);
}
