import type { Changes } from "../../src/catalog/stores/backend.js";
import { rowKey } from "../../src/catalog/stores/reader.js";
import { type CollectionRow, collections, manifests, revocations } from "../../src/catalog/tables.js";
import { parseLocator } from "../../src/format/block/locator.js";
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
const REVOCATIONS = rowKey(revocations, "");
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
    const revoking = [...changes].flatMap(([key, value]) =>
      key.startsWith(REVOCATIONS) && value ? [parse(value)] : [],
    );
    const early = revoking.find(({ id }) => !before.get(REVOCATIONS + id))?.kind;
    for (const { id, blocks, pending } of revoking) this.model.noteRevocation(id, blocks, pending.length > 0);
    for (const [key, value] of changes) {
      const old = key.startsWith(ROW_PREFIX) ? parse(before.get(key)) : undefined;
      if (!old) continue;
      const row = parse(value);
      if (early && (!row || row.manifest_id !== old.manifest_id)) this.#takenEarly(old, early, before);
      if (!row) this.#erased(old, early !== undefined, before);
      else if (row.trash_at !== null && row.trash_at !== old.trash_at) this.#dated(row, after);
    }
    if (early) this.#readFamilies(after);
  }

  #takenEarly({ uuid, trash_at, current_version_uuid }: CollectionRow, kind: string, contents: Contents): void {
    if (kind === "reclaim" && trash_at === null && uuid === current_version_uuid)
      this.world.fail(`${uuid} was reclaimed out of the trash`);
    for (const { kind: hold, target, source, untilMs } of this.holds.values()) {
      const inForce = untilMs === Infinity && (hold !== "link" || rowIn(contents, source)?.trash_at === null);
      if (target === uuid && inForce) this.world.fail(`${uuid} was taken by ${kind} despite its ${hold}`);
    }
  }

  /** A repacked block or a reclaimed version changes what a collection consists of. */
  #readFamilies(contents: Contents): void {
    const rows = contents.keys.filter((key) => key.startsWith(ROW_PREFIX)).map((key) => parse(contents.get(key)));
    const blocksOf = ({ manifest_id }) =>
      (String(contents.get(rowKey(manifests, manifest_id))).match(/ \S+\+[1-9]\d*/g) ?? []).map(
        (text) => parseLocator(text.trim()).id.hex,
      );
    for (const [uuid, family] of this.model.families) {
      const own = rows.filter((row) => row.current_version_uuid === uuid);
      const [current, old] = [true, false].map((is) =>
        own.filter((row) => (row.uuid === uuid) === is).flatMap(blocksOf),
      );
      if (`${current} ${old}` !== `${family.current} ${family.old}`)
        this.model.save(uuid, { ...family, current, old, blocks: [...current, ...old] });
    }
  }

  #erased(row: CollectionRow, onRequest: boolean, before: Contents): void {
    const { world } = this;
    const { uuid } = row;
    // An old version goes by its collection's date. Its own copy of that is stale if its index entry was rotten.
    const { delete_at } = rowIn(before, row.current_version_uuid) ?? row;
    world.note(`${uuid} is erased`);
    if (!onRequest && (delete_at === null || delete_at > world.nowMs + SKEW_MS))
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
