import { EMPTY_BLOCK } from "../block/block-id.js";
import { formatLocator, type SizedLocator } from "../block/locator.js";
import { type BytePath, baseName, escapeName, parentPath } from "./path.js";
import type { ManifestFile, ManifestTree } from "./tree.js";

type Respell = (locator: SizedLocator) => SizedLocator;

/** Joined text takes far less memory than its tokens. */
const TOKENS_JOINED_AT_ONCE = 4096;

const byPath = (a: ManifestFile, b: ManifestFile) => (a.path < b.path ? -1 : 1);

/**
 * The inverse of `readTree`: one stream for each folder, in byte order, so that equal trees give equal text.
 * `respell` may swap each locator for one with a fresher signature.
 */
export function writeManifest(tree: ManifestTree, respell: Respell = (locator) => locator): string {
  const byFolder = new Map<BytePath, ManifestFile[]>([...tree.folders].map((folder) => [folder, []]));
  for (const file of tree.files.values()) {
    const folder = parentPath(file.path);
    const siblings = byFolder.get(folder) ?? [];
    byFolder.set(folder, siblings);
    siblings.push(file);
  }
  return [...byFolder.keys()]
    .sort()
    .map((folder) => writeStream(folder, byFolder.get(folder)?.sort(byPath) ?? [], respell))
    .join("");
}

/** One folder's line. Without files, it marks the folder as empty. */
export function writeStream(folder: BytePath, files: Iterable<Omit<ManifestFile, "size">>, respell: Respell): string {
  const positions = new Map<string, number>();
  const locators: string[] = [];
  const [joined, tokens]: [string[], string[]] = [[], []];
  let streamBytes = 0;

  function positionOf(locator: SizedLocator): number {
    const known = positions.get(locator.id.name);
    if (known !== undefined) return known;
    positions.set(locator.id.name, streamBytes);
    locators.push(formatLocator(respell(locator)));
    streamBytes += locator.size;
    return streamBytes - locator.size;
  }

  for (const file of files) {
    const name = escapeName(baseName(file.path));
    const segments: { position: number; size: number }[] = [];
    for (const { locator, offset, size } of file.extents) {
      const position = positionOf(locator) + offset;
      const last = segments.at(-1);
      if (last && last.position + last.size === position) last.size += size;
      else segments.push({ position, size });
    }
    if (segments.length === 0) tokens.push(`0:0:${name}`);
    for (const { position, size } of segments) tokens.push(`${position}:${size}:${name}`);
    if (tokens.length >= TOKENS_JOINED_AT_ONCE) joined.push(tokens.splice(0).join(" "));
  }
  const name = folder === "" ? "." : `./${escapeName(folder)}`;
  return `${name} ${locators.join(" ") || `${EMPTY_BLOCK.md5}+0`} ${[...joined, ...tokens].join(" ") || "0:0:\\056"}\n`;
}
