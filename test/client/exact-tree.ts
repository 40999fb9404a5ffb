import { hash } from "node:crypto";
import { lstatSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { rawPath, scratchFolder } from "../support/trees.js";

/** A line for each entry, with all that a snapshot keeps of it. A file names the first of its hard links. */
export function exactTree(root: string, path = "", firstNames = new Map()): string[] {
  const local = Buffer.from(`${rawPath(root)}/${path}`, "latin1");
  const stats = lstatSync(local, { bigint: true });
  const line = `${path} ${stats.mode.toString(8)} ${stats.mtimeNs / 1000n}`;
  if (stats.isSymbolicLink()) return [`${line} -> ${readlinkSync(local, "latin1")}`];
  if (stats.isDirectory()) {
    const names = readdirSync(local, "latin1").sort();
    return [line, ...names.flatMap((name) => exactTree(root, `${path}/${name}`, firstNames))];
  }
  if (!firstNames.has(stats.ino)) firstNames.set(stats.ino, path);
  return [`${line} ${hash("sha256", readFileSync(local))} = ${firstNames.get(stats.ino)}`];
}

export async function restore(keep, id: string, options = {}): Promise<string> {
  const copy = join(scratchFolder(), "copy");
  await keep.get(id, copy, options);
  return copy;
}

export async function expectRestores(keep, id: string, source: string) {
  expect(exactTree(await restore(keep, id))).toEqual(exactTree(source));
}

/** A collection's distinct signed locators, the largest first. */
export async function blocksOf(keep, id: string): Promise<{ locator: string; name: string; size: number }[]> {
  const { manifest_text } = await keep.collections.get(id);
  return [...new Set<string>(manifest_text.match(/(?<= )\w+\+[1-9]\d*\+A\S+/g))]
    .map((locator) => ({ locator, name: locator.split("+")[0], size: Number(locator.split("+")[1]) }))
    .sort((a, b) => b.size - a.size);
}
