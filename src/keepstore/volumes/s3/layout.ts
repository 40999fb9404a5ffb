import type { BlockId } from "../../../format/block/block-id.js";

/** Arvados reads only names that start with a hex digit, `recent/` or `trash/`. */
export const MARKER_KEY = "keepsweep/volume.json";
export const NOTE_KEY = "keepsweep/marks.json";
export const AREAS = { data: "", recent: "recent/", trash: "trash/", setAside: "keepsweep/set-aside/" } as const;

export type Area = keyof typeof AREAS;
export type BlockKeys = Readonly<Record<Area, string>>;

const BLOCK_KEY = /^(?:([0-9a-f]{1,31})\/)?((?:[0-9a-f]{32}){1,2})$/;

/** What a key within an area names, whichever `PrefixLength` it was written with. */
export function parseBlockKey(key: string): { hex: string; prefixLength: number } | undefined {
  const [, folder = "", hex] = BLOCK_KEY.exec(key) ?? [];
  return hex?.startsWith(folder) ? { hex, prefixLength: folder.length } : undefined;
}

/** How the keys of digests that start with `hex` start, within an area. */
export function keyPrefix(hex: string, prefixLength: number): string {
  return prefixLength > 0 && hex.length >= prefixLength ? `${hex.slice(0, prefixLength)}/${hex}` : hex;
}

export function keysOf(id: BlockId, prefixLength: number): BlockKeys {
  const key = keyPrefix(id.hex, prefixLength);
  return { data: key, recent: AREAS.recent + key, trash: AREAS.trash + key, setAside: AREAS.setAside + key };
}
