import { toTheSecond } from "../../src/base/time.js";

/** Control characters in someone's text must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** Prints a result on standard output: as JSON with `--json`, else as the lines that `render` gives. */
export function report<T>(flags: { json?: boolean }, result: T, render: (result: T) => Iterable<string>): void {
  if (flags.json) console.log(JSON.stringify(result, null, 2));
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
