import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { z } from "zod";
import { clusterSchema } from "../../src/config/schema.js";
import { mergeSettings, testConfig } from "../support/config.js";

/** The first two cells of each row of docs/configuration.md, under headings that are the rows' section. */
function documented(): { key: string; byDefault: string | undefined }[] {
  return readFileSync("docs/configuration.md", "utf8")
    .split(/^## /m)
    .flatMap((part) => {
      const section = /^`(.*)`/.exec(part)?.[1];
      return Array.from(part.matchAll(/^\| `([^`]+)` *\|(?: `([^`]+)` *\|)?/gm), ([, key, byDefault]) => ({
        key: section ? `${section}.${key}` : key,
        byDefault,
      }));
    });
}

/** A `*` stands for a name of the operator's choice. A secret, and a category's policy, count as one value. */
function keysOf(schema, path: string[] = []): string[] {
  if (path.at(-1) === "Categories") return [path.join(".")];
  if (schema instanceof z.ZodPipe) return keysOf(schema.in, path);
  if (schema.def.innerType) return keysOf(schema.def.innerType, path);
  if (schema instanceof z.ZodObject)
    return Object.entries(schema.shape).flatMap(([key, inner]) => keysOf(inner, [...path, key]));
  if (schema instanceof z.ZodRecord && schema.valueType instanceof z.ZodObject)
    return keysOf(schema.valueType, [...path, "*"]);
  return [path.join(".")];
}

it("docs/configuration.md has a row for every key of the schema, and for no other", () => {
  const keys = keysOf(clusterSchema({ folder: ".", env: {} }));
  expect(
    documented()
      .map(({ key }) => key)
      .sort(),
  ).toEqual(keys.sort());
});

it("writing out each default that it gives changes nothing", () => {
  const base = { Keepsweep: { Fsync: undefined, Retention: { Mail: { Host: "mail", From: "keep@example.org" } } } };
  const rows = documented().filter(({ key, byDefault }) => byDefault !== undefined && !key.includes("*"));
  const spelledOut = rows.map(({ key, byDefault }) =>
    key.split(".").reduceRight((inner, part) => ({ [part]: inner }), byDefault),
  );
  expect(rows.length).toBeGreaterThan(30);
  expect(testConfig(mergeSettings(base, ...spelledOut), "/")).toEqual(testConfig(base, "/"));
});
