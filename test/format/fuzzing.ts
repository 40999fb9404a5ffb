import fc from "fast-check";
import { expect } from "vitest";
import { KeepsweepError } from "../../src/base/error.js";

export const SEEDED = { seed: 20_261, numRuns: 1000 };

/** Valid samples with a few characters inserted, replaced or cut, so that most inputs get deep into a parser. */
export function damaged(samples: string[], alphabet: string) {
  const insert = fc.oneof(fc.constantFrom("", ...alphabet), fc.string({ unit: "binary", maxLength: 1 }));
  const edit = fc.tuple(fc.nat(9999), fc.nat(2), insert);
  return fc.tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 })).map(([sample, edits]) =>
    edits.reduce((text, [place, cut, added]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + added + text.slice(at + cut);
    }, sample),
  );
}

/** Every input is either refused with one short line, or gives a value that passes `check`. Both must happen. */
export function fuzz<T>(
  inputs: fc.Arbitrary<string>,
  parse: (text: string) => T,
  check: (value: T, text: string) => void,
) {
  const outcomes = new Set<string>();
  const property = fc.property(inputs, (text) => {
    let value: T;
    try {
      value = parse(text);
    } catch (error) {
      if (!(error instanceof KeepsweepError)) throw error;
      expect(error.message).toMatch(/^[^\n\r]{10,1000}$/);
      outcomes.add("refused");
      return;
    }
    outcomes.add("accepted");
    check(value, text);
  });
  fc.assert(property, SEEDED);
  expect([...outcomes].sort()).toEqual(["accepted", "refused"]);
}
