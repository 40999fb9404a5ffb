import type { ExpiryRecord } from "../../format/api/retention.js";
import type { Policy } from "../../format/api/retention-policy.js";
import { expiryOf } from "../../retention/expiry.js";
import { holdsAgainst } from "../../retention/holds.js";
import { NEVER, type Proposal } from "../../retention/records.js";
import { prospectOf } from "../../retention/rules.js";
import type { Caller } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { type Governed, loadFamily } from "../retention/enforce/survey.js";
import { presentExpiry } from "../retention/expiries.js";
import { holdsOn, mayRead, type Viewer } from "../retention/holds/holders.js";
import { Rankings } from "../retention/rankings.js";
import type { HoldRow } from "../retention/tables.js";
import type { RootRow } from "../roots.js";
import type { Reader } from "../stores/reader.js";
import { type CollectionRow, collections } from "../tables.js";
import { at, NOT_FORESEEN, shifted, sooner, type Window } from "./departure.js";

/** A longer chain of links is taken to hold for ever. */
const MAX_LINKS_FOLLOWED = 1000;
const MAX_SOURCES_REMEMBERED = 100_000;

interface Held {
  readonly prospect: Proposal;
  readonly holds: readonly HoldRow[];
}

/** A link's source. No rule ends one that `stays`. The dates of one that is `hidden` from the caller must not show. */
type Source = Held | "stays" | "hidden";

/** What is set to happen to a record. */
export interface Fate {
  /** When its manifest is released. */
  readonly release: Window;
  /** What will start that. A released manifest has none. */
  readonly expiry?: ExpiryRecord;
}

/** Works out from the lifecycle's dates, the retention rules and the holds when roots will end, if nobody acts. */
export class Foresight implements Viewer {
  readonly config: Catalog["config"];
  readonly rankings: Rankings;
  /** Each collection of a chain leads to the same sources, which are read once. */
  readonly #sources = new Map<string, Source>();

  constructor(
    catalog: Catalog,
    readonly reader: Reader,
    readonly caller: Caller,
    readonly now: number,
    proposed?: { readonly workspace: string; readonly policy: Policy },
  ) {
    this.config = catalog.config;
    this.rankings = new Rankings(catalog, reader, { ...proposed, now });
  }

  async ofRoot({ collection, release }: RootRow): Promise<Fate> {
    if (release) return { release: at(release.released_at) };
    const { family, terms } = await this.familyOf(collection);
    const expiry = await presentExpiry(this.reader, expiryOf(family, collection, terms, this.now), this.now);
    return { release: await this.releaseOf(collection, { family, terms }), expiry };
  }

  /** A version goes by its own dates or rule, or with its collection, whichever is first. */
  async releaseOf(row: CollectionRow, governed: Governed): Promise<Window> {
    const { current } = governed.family;
    const own = await this.#alone(row, governed);
    return row.uuid === current.uuid ? own : sooner(own, await this.#alone(current, governed));
  }

  /** The sweep releases a record's manifest soon after its `delete_at`. */
  releaseAfter(deleteAt: Window): Window {
    const { earliest, latest } = deleteAt;
    return {
      earliest: Math.max(earliest, this.now),
      latest: Math.max(latest, this.now) + this.config.Collections.TrashSweepInterval,
    };
  }

  familyOf(row: CollectionRow): Promise<Governed> {
    return loadFamily(this.rankings, row);
  }

  async #alone(row: CollectionRow, governed: Governed): Promise<Window> {
    const dated = row.delete_at === null ? NOT_FORESEEN : this.releaseAfter(at(row.delete_at));
    const prospect = prospectOf(governed.family, row, governed.terms, this.now);
    if (!prospect) return dated;
    const run = at(
      await this.#freeAt(await this.#held(prospect), new Set([prospect.collection])),
      this.config.Keepsweep.Retention.Interval,
    );
    const byRule = prospect.action === "purge" ? run : this.releaseAfter(shifted(run, governed.terms.trashLifetime));
    if (row.trash_at !== null && row.trash_at <= run.earliest) return dated;
    return row.trash_at === null ? byRule : { ...sooner(dated, byRule), latest: Math.max(dated.latest, byRule.latest) };
  }

  /** When it is due and its last hold has ended. A cycle of links goes together, so each source counts once. */
  async #freeAt({ prospect, holds }: Held, followed: Set<string>): Promise<number> {
    let freeAt = Math.max(prospect.due_at, this.now);
    for (const hold of holdsAgainst(prospect, holds, freeAt)) {
      freeAt = Math.max(freeAt, hold.kind === "link" ? await this.#linkEnd(hold, followed) : (hold.until ?? NEVER));
      if (freeAt === NEVER) break;
    }
    return freeAt;
  }

  async #linkEnd({ holder, until }: HoldRow, followed: Set<string>): Promise<number> {
    const uuid = holder ?? "";
    if (followed.has(uuid)) return 0;
    if (followed.add(uuid).size > MAX_LINKS_FOLLOWED) return NEVER;
    if (this.#sources.size >= MAX_SOURCES_REMEMBERED) this.#sources.clear();
    const source = this.#sources.get(uuid) ?? (await this.#readSource(uuid));
    this.#sources.set(uuid, source);
    if (source === "hidden") return NEVER;
    return Math.min(until ?? NEVER, source === "stays" ? NEVER : await this.#freeAt(source, followed));
  }

  async #readSource(uuid: string): Promise<Source> {
    const row = await this.reader.get(collections, uuid);
    if (!row || !(await mayRead(this, row.owner_uuid))) return "hidden";
    const { family, terms } = await this.familyOf(row);
    const prospect = prospectOf(family, family.current, terms, this.now);
    return prospect ? this.#held(prospect) : "stays";
  }

  async #held(prospect: Proposal): Promise<Held> {
    return { prospect, holds: await holdsOn(this.reader, prospect.collection, this.now) };
  }
}
