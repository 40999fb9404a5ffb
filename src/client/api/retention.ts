import { KeepsweepError, quote } from "../../base/error.js";
import { inBatches } from "../../base/pacing.js";
import type { AuditRecord } from "../../format/api/records.js";
import type {
  CategoryRecord,
  CollectionRetention,
  DecisionList,
  DownloadTicket,
  ExpiryRecord,
  HoldRecord,
  NoticeRecord,
  PolicyRecord,
  RetentionReport,
  SavedPolicy,
} from "../../format/api/retention.js";
import { MAX_EXPIRIES_ASKED } from "../../format/api/retention.js";
import { CATEGORY_NAME, type PolicyDocument } from "../../format/api/retention-policy.js";
import { type Catalog, PATIENT } from "./catalog.js";
import { type Collections, collectionId } from "./collections.js";
import { everyRecord, PAGE_SIZE, uuidIn } from "./paging.js";

const API = "/keepsweep/v1";

export interface PreviewOptions {
  /** A workspace's UUID. Without one, the whole cluster, which only administrators may ask about. */
  readonly workspace?: string;
  /** To try in place of the saved one: YAML text, or an object. */
  readonly policy?: string | PolicyDocument;
  /** What to call the policy in an error. */
  readonly source?: string;
  /** A time, or `next_run`. The default is now. */
  readonly at?: string;
}

export interface AuditFilter {
  readonly workspace?: string;
  readonly target?: string;
  readonly actor?: string;
  /** An action, or the part before its dot. */
  readonly action?: string;
  readonly since?: string;
  readonly until?: string;
}

const workspacePath = (uuid: string) => `${API}/workspaces/${uuidIn(uuid, "workspace")}`;
const collectionPath = (id: string) => `${API}/collections/${encodeURIComponent(collectionId(id))}`;

function holdPath(id: string): string {
  if (/^[0-9a-z-]{1,64}$/i.test(id.trim())) return `${API}/holds/${id.trim().toLowerCase()}`;
  throw new KeepsweepError("malformed", `${quote(id)} is not a hold's ID: \`keepsweep holds\` lists them`);
}

/** Policies, holds, revisions, notices and the audit log. Workspaces are given by UUID. */
export class Retention {
  constructor(
    private readonly catalog: Catalog,
    private readonly collections: Collections,
  ) {}

  async getPolicy(workspace: string): Promise<PolicyRecord> {
    return this.catalog.call("GET", `${workspacePath(workspace)}/policy`);
  }

  /** Replaces the policy, and tells what the next run will do. A wrong policy changes nothing. */
  async setPolicy(workspace: string, policy: string | PolicyDocument, source?: string): Promise<SavedPolicy> {
    return this.catalog.call("PUT", `${workspacePath(workspace)}/policy`, { json: { policy, source }, ...PATIENT });
  }

  /** The policy in force for one category, and its `max_cache_age`. */
  async getCategory(workspace: string, name: string): Promise<CategoryRecord> {
    if (!CATEGORY_NAME.test(name)) {
      throw new KeepsweepError("invalid", `${quote(name)} can't name a category: use lower-case letters and digits`);
    }
    return this.catalog.call("GET", `${workspacePath(workspace)}/categories/${name}`);
  }

  preview(options: PreviewOptions = {}): Promise<RetentionReport> {
    return this.catalog.call("POST", `${API}/retention/preview`, { json: options, ...PATIENT });
  }

  run({ workspace }: Pick<PreviewOptions, "workspace"> = {}): Promise<RetentionReport> {
    return this.catalog.call("POST", `${API}/retention/run`, { json: { workspace }, ...PATIENT });
  }

  /** Of the last runs, newest first. */
  async reports(query: Pick<PreviewOptions, "workspace"> = {}): Promise<RetentionReport[]> {
    return (await this.catalog.call<{ items: RetentionReport[] }>("GET", `${API}/retention/reports`, { query })).items;
  }

  upcoming(query: { workspace?: string; within?: string } = {}): Promise<DecisionList> {
    return this.catalog.call("GET", `${API}/retention/upcoming`, { query, ...PATIENT });
  }

  /** A collection's holds, versions, coming expiry and `max_cache_age`. It is no use of it. */
  async describe(id: string): Promise<CollectionRetention> {
    return this.catalog.call("GET", `${collectionPath(await this.collections.resolve(id))}/retention`);
  }

  /** When each of these is due, and why. Those that are gone are left out. */
  async expiries(uuids: readonly string[]): Promise<ExpiryRecord[]> {
    const records: ExpiryRecord[] = [];
    for await (const batch of inBatches(uuids, MAX_EXPIRIES_ASKED)) {
      const call = { json: { uuids: batch }, ...PATIENT };
      records.push(
        ...(await this.catalog.call<{ items: ExpiryRecord[] }>("POST", `${API}/retention/expiries`, call)).items,
      );
    }
    return records;
  }

  /** With `lock`, which needs `until` and a manager, nobody can lift or shorten the pin. */
  async pin(id: string, options: { reason?: string; until?: string; lock?: boolean } = {}): Promise<HoldRecord> {
    return this.catalog.call("PUT", `${await this.#pathOf(id)}/pin`, { json: options });
  }

  /** Resolves to the pins that it removed. */
  async unpin(id: string): Promise<HoldRecord[]> {
    return (await this.catalog.call<{ items: HoldRecord[] }>("DELETE", `${await this.#pathOf(id)}/pin`)).items;
  }

  async link(from: string, to: string): Promise<HoldRecord> {
    return this.catalog.call("PUT", `${await this.#pathOf(from)}/links/${await this.collections.uuidOf(to)}`);
  }

  async unlink(from: string, to: string): Promise<HoldRecord> {
    return this.catalog.call("DELETE", `${await this.#pathOf(from)}/links/${await this.collections.uuidOf(to)}`);
  }

  async lease(id: string, options: { duration?: string; reason?: string } = {}): Promise<HoldRecord> {
    return this.catalog.call("POST", `${collectionPath(await this.collections.resolve(id))}/leases`, { json: options });
  }

  async renew(holdId: string, options: { duration?: string } = {}): Promise<HoldRecord> {
    return this.catalog.call("PATCH", holdPath(holdId), { json: options });
  }

  /** Ends a hold of any kind. */
  async release(holdId: string): Promise<HoldRecord> {
    return this.catalog.call("DELETE", holdPath(holdId));
  }

  /** Clears a version's date, and counts as a use. */
  async keep(id: string): Promise<CollectionRetention> {
    return this.catalog.call("POST", `${await this.#pathOf(id)}/keep`);
  }

  async markProduction(id: string): Promise<CollectionRetention> {
    return this.catalog.call("POST", `${await this.#pathOf(id)}/production`);
  }

  /** A link that gives one file without a token, for five minutes. */
  async downloadTicket(id: string, path: string | Buffer): Promise<DownloadTicket> {
    const json = { path_base64: Buffer.from(path).toString("base64") };
    return this.catalog.call("POST", `${collectionPath(await this.collections.resolve(id))}/tickets`, { json });
  }

  notices(): AsyncGenerator<NoticeRecord> {
    return everyRecord(this.catalog, `${API}/notices`);
  }

  async markRead(uuids: readonly string[]): Promise<void> {
    for (let at = 0; at < uuids.length; at += PAGE_SIZE) {
      await this.catalog.call("POST", `${API}/notices/read`, { json: { uuids: uuids.slice(at, at + PAGE_SIZE) } });
    }
  }

  /** Newest first. */
  async *audit(filter: AuditFilter = {}): AsyncGenerator<AuditRecord> {
    for (let before: string | undefined; ; ) {
      const query = { ...filter, before, limit: PAGE_SIZE };
      const page: { items: AuditRecord[] } = await this.catalog.call("GET", `${API}/audit`, { query });
      yield* page.items;
      if (page.items.length < PAGE_SIZE) return;
      before = page.items.at(-1)?.id;
    }
  }

  async #pathOf(id: string): Promise<string> {
    return collectionPath(await this.collections.uuidOf(id));
  }
}
