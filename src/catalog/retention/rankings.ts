import type { Policy } from "../../format/api/retention-policy.js";
import { newestFirst } from "../../retention/count.js";
import { isRanked, Ranking } from "../../retention/ranking.js";
import { inTrash, type Standing } from "../../retention/records.js";
import { type DatedPolicy, type Terms, termsFor } from "../../retention/terms.js";
import type { Catalog } from "../catalog.js";
import { loadManifest } from "../collections/manifests.js";
import { BlockSample } from "../explain/block-sample.js";
import { type OnDamaged, passingOver } from "../stores/damage.js";
import type { Reader } from "../stores/reader.js";
import { type CollectionRow, collections, isCurrent } from "../tables.js";
import { clusterPolicy, policyInForce } from "./terms.js";

/** Of one workspace. Older ones are kept, until runs have made room for them. */
const MAX_RANKED = 1_000_000;

export interface Scope {
  /** Without one, the whole cluster. */
  readonly workspace?: string;
  /** In place of the saved policy of that workspace. */
  readonly policy?: Policy;
  readonly now: number;
  readonly signal?: AbortSignal;
  /** With this, whatever a damaged record may govern or hold is kept, and the rest goes on. */
  readonly onDamaged?: OnDamaged;
}

/** A collection's versions share its `created_at`, so a batch that ends between two times splits no family. */
export async function* wholeFamilies(reader: Reader, { workspace, onDamaged }: Scope): AsyncGenerator<CollectionRow[]> {
  const by = workspace
    ? ({ index: "owner_created_at", equal: [workspace] } as const)
    : ({ index: "created_at" } as const);
  const rows: CollectionRow[] = [];
  for await (const batch of reader.batches(collections, { ...by, reverse: true, onDamaged })) {
    rows.push(...batch);
    const whole = rows.findIndex(({ created_at }) => created_at === rows.at(-1)?.created_at);
    if (whole > 0) yield rows.splice(0, whole);
  }
  yield rows;
}

/** The terms and standings of one snapshot's collections. A workspace is ranked once, and only if its policy needs it. */
export class Rankings {
  readonly #policies = new Map<string, DatedPolicy>();
  readonly #standings = new Map<string, Map<string, Standing>>();

  constructor(
    private readonly catalog: Catalog,
    readonly reader: Reader,
    readonly scope: Scope,
  ) {}

  async policyOf(workspace: string): Promise<DatedPolicy> {
    const { catalog, reader, scope } = this;
    const proposed = scope.policy && scope.workspace === workspace ? scope.policy : undefined;
    const policy =
      this.#policies.get(workspace) ??
      (await policyInForce(
        catalog.config,
        reader,
        workspace,
        proposed && { policy: proposed, now: catalog.clock.now() },
      ));
    this.#policies.set(workspace, policy);
    return policy;
  }

  async termsOf({ owner_uuid, category }: CollectionRow): Promise<Terms> {
    return termsFor(clusterPolicy(this.catalog.config), await this.policyOf(owner_uuid), category);
  }

  async standingOf({ uuid, owner_uuid }: CollectionRow, { policy }: Terms): Promise<Standing | undefined> {
    if (!isRanked(policy)) return undefined;
    const standings = this.#standings.get(owner_uuid) ?? (await this.#rank(owner_uuid));
    this.#standings.set(owner_uuid, standings);
    return standings.get(uuid);
  }

  async #rank(workspace: string): Promise<Map<string, Standing>> {
    const { now, signal } = this.scope;
    const [cluster, policy] = [clusterPolicy(this.catalog.config), await this.policyOf(workspace)];
    const rankings = new Map<string, Ranking>();
    const manifests = new Map<string, string[]>();
    let ranked = 0;
    for await (const rows of wholeFamilies(this.reader, { ...this.scope, workspace })) {
      signal?.throwIfAborted();
      for (const row of rows.filter((one) => !inTrash(one, now)).sort(newestFirst)) {
        const { category, current_version_uuid: uuid, manifest_id } = row;
        const terms = termsFor(cluster, policy, category);
        if (terms.policy.max_bytes && !manifests.get(uuid)?.push(manifest_id)) manifests.set(uuid, [manifest_id]);
        if (!isRanked(terms.policy) || !isCurrent(row)) continue;
        const ranking = rankings.get(category) ?? new Ranking(terms, now);
        rankings.set(category, ranking);
        ranking.add(row);
        ranked++;
      }
      if (ranked >= MAX_RANKED) break;
    }
    const all = new Map<string, Standing>();
    const weigh = (uuids: readonly string[]) => this.#weigh(uuids.map((uuid) => manifests.get(uuid) ?? []));
    for (const ranking of rankings.values()) {
      for (const [uuid, standing] of await ranking.standings(weigh)) all.set(uuid, standing);
    }
    return all;
  }

  /** Each block counts for the first collection that names it. One that can't be read weighs nothing, so more stays. */
  async #weigh(manifestsOfEach: readonly (readonly string[])[]): Promise<number[]> {
    const sample = new BlockSample<number>(Math.min);
    const read = new Set<string>();
    for (const [place, ids] of manifestsOfEach.entries()) {
      this.scope.signal?.throwIfAborted();
      for (const id of ids.filter((one) => read.size < read.add(one).size)) {
        const manifest = await loadManifest(this.reader, id).catch(passingOver(this.scope.onDamaged));
        if (manifest) sample.add(manifest, place);
      }
    }
    const added = manifestsOfEach.map(() => 0);
    for (const [bytes, place] of sample) added[place] = (added[place] as number) + bytes;
    return added;
  }
}
