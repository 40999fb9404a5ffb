import { messageOf } from "../../../base/error.js";
import type { NoticeRecord } from "../../../format/api/retention.js";
import { dateOnDelivery } from "../../../retention/rules.js";
import { findUser, roleIn } from "../../accounts/access.js";
import type { Catalog } from "../../catalog.js";
import { type Change, markVersion } from "../../collections/save.js";
import type { Reader } from "../../stores/reader.js";
import { collections, type UserRow } from "../../tables.js";
import { type Channel, type NoticeRow, noticeId, notices } from "../tables.js";
import { noticeRecord } from "./notices.js";

/** Delivers notices at least once. A notice leaves the outbox only after every channel has taken it. */

const MAX_DIGEST_NOTICES = 5000;
const NOTICES_PER_TRANSACTION = 50;
const LONGEST_BACKOFF_STEPS = 60;

export interface Digest {
  readonly owner: Pick<UserRow, "uuid" | "username" | "email">;
  readonly notices: readonly NoticeRecord[];
}

export interface Courier {
  readonly channel: Channel;
  /** Why it has no way to reach this owner, if so. */
  obstacle?(owner: Digest["owner"]): string | undefined;
  /** Resolves once the other side has accepted it. */
  send(digest: Digest, signal?: AbortSignal): Promise<void>;
}

/** A stored notice, and what is to be said now. */
interface Letter {
  readonly stored: NoticeRow;
  readonly date: number | null;
  /** Whether a version's fate waits for it. */
  readonly awaited: boolean;
  /** False once its user has left the workspace. */
  readonly allowed: boolean;
}

interface Result {
  readonly channel: Channel;
  readonly error?: string;
  readonly unreachable?: boolean;
}

/** Sends one digest to each owner who has a notice that is due. */
export async function deliverNotices(catalog: Catalog, couriers: readonly Courier[], signal?: AbortSignal) {
  for (let from = ""; couriers.length > 0 && !signal?.aborted; ) {
    const next = await catalog.store.read((reader) => nextDigest(catalog, reader, from));
    if (!next) return;
    const { owner, letters } = next;
    from = `${owner.uuid}\x01`;
    const results: Result[] = [];
    for (const courier of couriers) results.push(await send(catalog, courier, owner, letters, signal));
    for (let at = 0; at < letters.length; at += NOTICES_PER_TRANSACTION) {
      await catalog.store.write(async (transaction) => {
        const change = { catalog, transaction, actor: "rule:revisions", now: catalog.clock.now() };
        for (const letter of letters.slice(at, at + NOTICES_PER_TRANSACTION)) await settle(change, letter, results);
      });
    }
  }
}

async function nextDigest({ config, clock }: Catalog, reader: Reader, from: string) {
  const now = clock.now();
  for await (const { user_uuid, outbox } of reader.scan(notices, { index: "outbox", from })) {
    if (!outbox || outbox.retry_at > now) continue;
    const user = (await findUser(config, reader, user_uuid)) as UserRow;
    const letters: Letter[] = [];
    for (const stored of await reader.all(notices, {
      index: "outbox",
      equal: [user_uuid],
      limit: MAX_DIGEST_NOTICES,
    })) {
      const { notice, expire_at, owner_uuid = "" } = (await reader.get(collections, stored.uuid)) ?? {};
      const date = notice && expire_at ? dateOnDelivery(expire_at, notice, now) : stored.date;
      const allowed = user.is_active && (await roleIn(reader, { user, token: "" }, owner_uuid)) !== undefined;
      letters.push({ stored, date, awaited: notice?.delivered === false, allowed });
    }
    return { owner: { uuid: user.uuid, username: user.username, email: user.email }, letters };
  }
  return undefined;
}

async function send(
  { log }: Catalog,
  courier: Courier,
  owner: Digest["owner"],
  letters: readonly Letter[],
  signal: AbortSignal | undefined,
): Promise<Result> {
  const { channel } = courier;
  const unsent = letters.filter(({ stored, allowed }) => allowed && !stored.delivered_by.includes(channel));
  const obstacle = courier.obstacle?.(owner);
  if (obstacle) return { channel, error: obstacle, unreachable: true };
  try {
    const records = unsent.map(({ stored, date }) => noticeRecord({ ...stored, date, outbox: null }));
    if (records.length > 0) await courier.send({ owner, notices: records }, signal);
    return { channel };
  } catch (error) {
    log.warn({ channel, user: owner.uuid, error: messageOf(error) }, "a notice was not delivered, and will be retried");
    return { channel, error: `the ${channel} was not accepted: the catalog's log says why` };
  }
}

async function settle(change: Change, { stored, date, awaited, allowed }: Letter, results: readonly Result[]) {
  const { catalog, transaction, now } = change;
  const row = await transaction.get(notices, noticeId(stored));
  // A run may have replaced it while it was being sent.
  if (!row?.outbox || row.created_at !== stored.created_at || row.date !== stored.date) return;
  if (!allowed) return dropNotice(change, row, awaited);
  const accepted = results.filter(({ error }) => !error).map(({ channel }) => channel);
  const delivered_by = [...new Set([...row.delivered_by, ...accepted])];
  const isDelivered = delivered_by.length > 0;
  const failure = results.find(
    ({ channel, unreachable }) => !delivered_by.includes(channel) && (!unreachable || (awaited && !isDelivered)),
  );
  const { since, attempts } = row.outbox;
  const waitMs =
    catalog.config.Keepsweep.Retention.NoticeRetryInterval * Math.min(2 ** attempts, LONGEST_BACKOFF_STEPS);
  const outbox = failure
    ? { since, attempts: attempts + 1, retry_at: now + waitMs, error: failure.error ?? null }
    : null;
  await transaction.put(notices, { ...row, delivered_by, outbox });
  const version = isDelivered && awaited ? await transaction.get(collections, row.uuid) : undefined;
  if (!version?.notice || date === null) return;
  await markVersion(change, version, { expire_at: date, notice: { ...version.notice, delivered: true } });
  for (const notice of await transaction.all(notices, { equal: [row.uuid] })) {
    await transaction.put(notices, { ...notice, date });
  }
}

/** If nobody is left to deliver it to, the next run starts again with the owners of that day. */
async function dropNotice(change: Change, row: NoticeRow, awaited: boolean): Promise<void> {
  const { transaction } = change;
  await transaction.delete(notices, noticeId(row));
  const isLast = awaited && !(await transaction.first(notices, { equal: [row.uuid] }));
  const version = isLast ? await transaction.get(collections, row.uuid) : undefined;
  if (version) await markVersion(change, version, { expire_at: undefined, notice: undefined });
}
