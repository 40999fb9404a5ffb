import { printable, printableJson } from "../../src/base/printable.js";
import { toTheSecond } from "../../src/base/time.js";

/** Prints a result on standard output: as JSON with `--json`, else as the lines that `render` gives. */
export function report<T>(flags: { json?: boolean }, result: T, render: (result: T) => Iterable<string>): void {
  if (flags.json) console.log(printableJson(result, 2));
  else for (const line of render(result)) console.log(printable(line));
}

/** A remark on standard error, where it can't be mistaken for the result. */
export function remark(line: string): void {
  console.error(printable(line));
}

/** Lines with aligned columns. */
export function table(rows: readonly (readonly (string | number)[])[]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths = (cells[0] ?? []).map((_, at) => cells.reduce((most, row) => Math.max(most, row[at]?.length ?? 0), 0));
  return cells.map((row) =>
    row
      .map((cell, at) => cell.padEnd(widths[at] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

/** An API time to the second, or a dash. */
export function shortTime(time: string | null | undefined): string {
  return time ? toTheSecond(time) : "-";
}

const MAX_REMARKS = 20;

/** A remark on each of the first items, and one that counts the rest. */
export function remarkOnEach<T>(label: string, items: readonly T[], describe: (item: T) => string): void {
  for (const item of items.slice(0, MAX_REMARKS)) remark(`${label}: ${describe(item)}`);
  if (items.length > MAX_REMARKS) remark(`${label}: ${items.length - MAX_REMARKS} more, which --json lists`);
}
