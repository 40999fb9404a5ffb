import { quote } from "../../../base/error.js";
import { formatOptionalTime, formatTime, toTheSecond } from "../../../base/time.js";
import type { NoticeKind, NoticeRecord } from "../../../format/api/retention.js";
import { type Caller, findUser, roleIn, rootUser } from "../../accounts/access.js";
import type { Catalog } from "../../catalog.js";
import type { Change } from "../../collections/save.js";
import { type CollectionRow, members, type UserRow } from "../../tables.js";
import { type PageQuery, pageAfter } from "../holds/owned.js";
import { type NoticeRow, noticeId, notices } from "../tables.js";

/** The inbox. Delivery by mail and webhook is in outbox.ts. */

/** A version's owners: its workspace's managers, and whoever saved it while they can still keep it. */
async function ownersOf({ catalog: { config }, transaction }: Change, row: CollectionRow): Promise<UserRow[]> {
  const memberships = await transaction.all(members, { equal: [row.owner_uuid] });
  const managers = memberships.filter(({ role }) => role === "manager").map(({ user_uuid }) => user_uuid);
  const owners: UserRow[] = [];
  for (const uuid of new Set([row.owner_uuid, ...managers, row.modified_by_user_uuid])) {
    const user = await findUser(config, transaction, uuid);
    const role = user?.is_active && (await roleIn(transaction, { user, token: "" }, row.owner_uuid));
    if (user && role && role !== "reader") owners.push(user);
  }
  return owners.length > 0 ? owners : [rootUser(config)];
}

/** Replaces what the owners were last told about this version. */
export async function tellOwners(
  change: Change,
  row: CollectionRow,
  word: { kind: NoticeKind; reason: string; date: number | null },
): Promise<void> {
  const { transaction, now } = change;
  const { uuid, current_version_uuid: collection_uuid, owner_uuid: workspace, name, version } = row;
  const earlier = await transaction.all(notices, { equal: [uuid] });
  for (const notice of earlier) await transaction.delete(notices, noticeId(notice));
  for (const { uuid: user_uuid } of await ownersOf(change, row)) {
    const since = earlier.find((notice) => notice.user_uuid === user_uuid)?.outbox?.since ?? now;
    await transaction.put(notices, {
      ...{ user_uuid, uuid, collection_uuid, workspace, name, version, ...word },
      created_at: now,
      read_at: null,
      delivered_by: [],
      outbox: { since, attempts: 0, retry_at: now, error: null },
    });
  }
}

function noticeMessage({ kind, uuid, collection_uuid, name, version, reason, date }: NoticeRow): string {
  const subject = `Version ${version} of ${quote(name)} (${collection_uuid})`;
  const when = date === null ? null : toTheSecond(formatTime(date));
  if (kind === "trashed") {
    return `${subject} went to the trash: ${reason}. To get it back${when ? ` before ${when}` : ""}, run: keepsweep untrash ${uuid}`;
  }
  return `${subject} goes to the trash at ${when}: ${reason}. To keep it, use it or run: keepsweep keep ${uuid}`;
}

export function noticeRecord(row: NoticeRow): NoticeRecord {
  const { uuid, kind, collection_uuid, workspace, name, version } = row;
  return {
    ...{ uuid, kind, collection_uuid, workspace, name, version },
    date: formatOptionalTime(row.date),
    message: noticeMessage(row),
    created_at: formatTime(row.created_at),
    read_at: formatOptionalTime(row.read_at),
    delivered_by: [...row.delivered_by],
    delivery_error: row.outbox?.error ?? null,
  };
}

export function listNotices({ store }: Catalog, caller: Caller, query: PageQuery): Promise<NoticeRecord[]> {
  return store.read(async (reader) => {
    const records: NoticeRecord[] = [];
    const { from } = pageAfter(query);
    for await (const row of reader.scan(notices, { index: "user", equal: [caller.user.uuid], from })) {
      if ((await roleIn(reader, caller, row.workspace)) && records.push(noticeRecord(row)) === query.limit) break;
    }
    return records;
  });
}

/** Reading a notice keeps nothing. */
export function markRead({ store, clock }: Catalog, { user }: Caller, uuids: readonly string[]): Promise<void> {
  return store.write(async (transaction) => {
    const ids = uuids.map((uuid) => noticeId({ uuid, user_uuid: user.uuid }));
    for (const row of await transaction.getMany(notices, ids)) {
      if (row?.read_at === null) await transaction.put(notices, { ...row, read_at: clock.now() });
    }
  });
}
