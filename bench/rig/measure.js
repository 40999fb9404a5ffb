export const median = (values) => {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
};

export async function secondsOf(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/**
 * Runs each contender in turn, round after round, so that a slow minute costs them all alike. A contender returns
 * named figures, or is left out by being undefined. The result has every round's value of each figure of each.
 */
export async function interleave(rounds, contenders) {
  const entries = Object.entries(contenders).filter(([, run]) => run);
  const results = Object.fromEntries(entries.map(([name]) => [name, {}]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, run] of round % 2 ? entries.toReversed() : entries) {
      for (const [figure, value] of Object.entries(await run()))
        results[name][figure] = [...(results[name][figure] ?? []), value];
    }
  }
  return results;
}

const rounded = (value) => Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 4 });

/** Medians, with the lowest and the highest in brackets. */
export function printTable(title, results) {
  const figures = [...new Set(Object.values(results).flatMap(Object.keys))];
  const spread = (values) => ` (${rounded(Math.min(...values))}–${rounded(Math.max(...values))})`;
  const cell = (values) => (values ? rounded(median(values)) + (values.length > 1 ? spread(values) : "") : "");
  const lines = [
    [title, ...figures],
    ["---", ...figures.map(() => "---")],
    ...Object.entries(results).map(([name, own]) => [name, ...figures.map((figure) => cell(own[figure]))]),
  ];
  console.log(`\n${lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n")}\n`);
}

/** The ratio of two medians, or undefined if either was not measured. */
export const ratio = (above, below) => above && below && median(above) / median(below);

export function printGoal(what, value, { least, most } = {}) {
  if (value === undefined) return;
  const goal = least === undefined ? most !== undefined && `at most ${most}` : `at least ${least}`;
  const verdict = value < least || value > most ? "MISSED" : "met";
  console.log(`- ${what}: ${rounded(value)}${goal ? ` (goal: ${goal}, ${verdict})` : ""}`);
}
