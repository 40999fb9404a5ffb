import { existsSync, readdirSync, readFileSync } from "node:fs";

/**
 * Every mutation, from `guards/`, which has a file for each invariant. A row there is
 *
 *     "what the guard does": [source file, its exact text, the replacement, test file, part of a test's title]
 *
 * The files are below `src/` and `test/`, without their endings. A test with that title must fail after the replacement.
 */
export const MUTATIONS = [];

const folder = new URL("guards/", import.meta.url);
for (const name of readdirSync(folder).sort()) {
  const { default: rows } = await import(new URL(name, folder).href);
  for (const [guard, [source, from, to, test, title]] of Object.entries(rows)) {
    const [file, tests] = [`src/${source}.ts`, `test/${test}.test.ts`];
    MUTATIONS.push({ invariant: Number.parseInt(name, 10), guard, file, from, to, tests, title });
  }
}

/** Why a mutation no longer applies, or undefined. */
export function whyStale({ file, from, tests }) {
  const missing = [file, tests].find((path) => !existsSync(path));
  if (missing) return `there is no ${missing}`;
  const times = readFileSync(file, "utf8").split(from).length - 1;
  return times === 1 ? undefined : `${file} has ${JSON.stringify(from)} ${times} times, not once`;
}
