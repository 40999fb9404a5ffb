import { z } from "zod";
import type { Surroundings } from "../located-values.js";
import { clusterSchema } from "../schema.js";
import { directorySchema, s3Schema } from "../volumes.js";

/** Stands for a name of the operator's choice, such as a volume's UUID. */
export const ANY = "*";

/** The keys that are read in one section, by their own spelling. A single value has none. */
export type Layout = ReadonlyMap<string, Layout>;

/** Where in a config file each key is read, taken from the schema. */
export function fileLayout(surroundings: Surroundings): Layout {
  const parameters = new Map([...layoutOf(directorySchema(surroundings)), ...layoutOf(s3Schema(surroundings))]);

  function layoutOf(schema: z.core.$ZodType): Layout {
    if (schema instanceof z.ZodPipe) return layoutOf(schema.in);
    if (schema instanceof z.ZodOptional || schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault) {
      return layoutOf(schema.unwrap());
    }
    if (schema instanceof z.ZodRecord) return new Map([[ANY, layoutOf(schema.valueType)]]);
    if (!(schema instanceof z.ZodObject)) return new Map();
    return new Map(Object.entries(schema.shape).map(([key, inner]) => [key, sectionOf(key, layoutOf(inner))]));
  }

  function sectionOf(key: string, inner: Layout): Layout {
    if (key === "DriverParameters") return parameters;
    if (key !== "Services") return inner;
    // Arvados has more services than we run, and gives them all the same keys.
    const service = inner.get("Controller") ?? inner;
    return new Map([...inner.keys(), ANY].map((name) => [name, service]));
  }

  return layoutOf(z.object({ Clusters: z.record(z.string(), clusterSchema(surroundings)) }));
}

/** A key of the file. */
export interface Entry {
  /** As the file spells it. */
  readonly path: readonly string[];
  /** The same in the layout's spelling, as far as the layout has it. */
  readonly place: readonly string[];
  readonly value: unknown;
  /** `ignored` in a section that we read, `foreign` in one that we don't, `name` where any name will do. */
  readonly standing: "read" | "name" | "ignored" | "foreign";
}

export const isSection = (value: unknown): value is object => typeof value === "object" && value !== null;

/** Every key of a parsed file, each before those below it. */
export function* entriesOf(value: unknown, layout: Layout | undefined, above?: Entry): Generator<Entry> {
  if (!isSection(value)) return;
  const keys = [...(layout?.keys() ?? [])];
  for (const [given, item] of Object.entries(value)) {
    if (given === "SAMPLE") continue;
    const key = keys.find((known) => known.toLowerCase() === given.toLowerCase()) ?? keys.find((one) => one === ANY);
    const unread = keys.length > 0 ? "ignored" : "foreign";
    const entry: Entry = {
      path: [...(above?.path ?? []), given],
      place: [...(above?.place ?? []), ...(key === undefined ? [] : [key])],
      value: item,
      standing: key === undefined ? unread : key === ANY ? "name" : "read",
    };
    yield entry;
    yield* entriesOf(item, key === undefined ? undefined : layout?.get(key), entry);
  }
}
