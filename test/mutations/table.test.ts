import { expect, it } from "vitest";
import { MUTATIONS, whyStale } from "./table.mjs";

it("every mutation still finds its guard: if one has moved, correct its row in test/mutations/guards", () => {
  expect(MUTATIONS.length).toBeGreaterThan(0);
  const stale = MUTATIONS.filter(whyStale).map((one) => `${one.invariant}, ${one.guard}: ${whyStale(one)}`);
  expect(stale).toEqual([]);
});
