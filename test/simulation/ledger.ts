import type { Changes } from "../../src/catalog/stores/backend.js";
import { rowKey } from "../../src/catalog/stores/reader.js";
import { type CollectionRow, collections } from "../../src/catalog/tables.js";
import type { Contents } from "./database.js";
import { SKEW_MS } from "./layout.js";
import type { Model } from "./model.js";
import type { World } from "./world.js";

export interface KnownHold {
  readonly kind: "pin" | "link" | "lease";
  readonly target: string;
  readonly source?: string;
  readonly untilMs: number;
}

const ROW_PREFIX = rowKey(collections, "");
const parse = (value: Buffer | undefined): CollectionRow | undefined =>
  value && JSON.parse(value.toString().split("\n")[0]);

export const rowIn = (contents: Contents, uuid: string) => parse(contents.get(ROW_PREFIX + uuid));

/** Watches every commit of the catalog: nothing held is trashed, and no record goes before its date. */
export class Ledger {
  /** The holds that users were told they have, by id. */
  holds = new Map<string, KnownHold>();
  /** A hold with an end may rightly have lapsed by a clock that jumped. */
  clockHasJumped = false;

  constructor(
    private readonly world: World,
    private readonly model: Model,
  ) {}

  review(changes: Changes, before: Contents, after: Contents): void {
    for (const [key, value] of changes) {
      const old = key.startsWith(ROW_PREFIX) ? parse(before.get(key)) : undefined;
      if (!old) continue;
      const row = parse(value);
      if (!row) this.#erased(old);
      else if (row.trash_at !== null && row.trash_at !== old.trash_at) this.#dated(row, after);
    }
  }

  #erased({ uuid, delete_at }: CollectionRow): void {
    const { world } = this;
    world.note(`${uuid} is erased`);
    if (delete_at === null || delete_at > world.nowMs + SKEW_MS)
      world.fail(`${uuid} was erased while it could be restored`);
    this.model.families.delete(uuid);
    for (const [id, { target, source }] of this.holds) if (target === uuid || source === uuid) this.holds.delete(id);
  }

  #dated({ uuid, trashed_by }: CollectionRow, contents: Contents): void {
    const { world } = this;
    const byRule = trashed_by?.startsWith("rule:");
    if (byRule) world.saw("collection expired by rule");
    for (const { kind, target, source, untilMs } of this.holds.values()) {
      const lapsed = untilMs <= world.nowMs + SKEW_MS || (untilMs < Infinity && this.clockHasJumped);
      if (target !== uuid || lapsed || (kind === "lease" && !byRule)) continue;
      if (kind !== "link" || rowIn(contents, source)?.trash_at === null)
        world.fail(`${trashed_by} trashed ${uuid} despite its ${kind}`);
    }
  }
}
