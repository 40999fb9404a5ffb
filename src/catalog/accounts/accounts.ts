import { KeepsweepError, quote } from "../../base/error.js";
import { formatOptionalTime, formatTime } from "../../base/time.js";
import type { RevokedToken, TokenRecord, UserRecord } from "../../format/api/records.js";
import { isUuid, newUuid, randomText, UUID_TYPE } from "../../format/api/uuid.js";
import { auditOrder } from "../audit.js";
import type { Catalog } from "../catalog.js";
import type { Reader } from "../stores/reader.js";
import type { Transaction } from "../stores/transaction.js";
import { type TokenRow, tokens, type UserRow, users } from "../tables.js";
import { type Caller, findUser, hashSecret, requireAdmin, rootUser } from "./access.js";

const SECRET_LENGTH = 50;
const MAX_LIVE_TOKENS = 1000;
/** Of each user. The audit log remembers the older ones. */
const ENDED_TOKENS_KEPT = 1000;

type UserChange = Partial<Pick<UserRow, "email" | "is_admin" | "is_active">>;

export function userRecord(row: UserRow): UserRecord {
  return { kind: "arvados#user", ...row, created_at: formatTime(row.created_at) };
}

export async function requireUser({ config }: Catalog, reader: Reader, key: string): Promise<UserRow> {
  const user = await findUser(config, reader, key);
  if (user) return user;
  throw new KeepsweepError("not_found", `there is no user ${quote(key)}: see \`keepsweep user list\``);
}

export function createUser(
  catalog: Catalog,
  caller: Caller,
  given: UserChange & { username: string },
): Promise<UserRecord> {
  requireAdmin(caller);
  return catalog.store.write(async (transaction) => {
    if (isUuid(given.username) || (await findUser(catalog.config, transaction, given.username))) {
      throw new KeepsweepError("invalid", `the user name ${quote(given.username)} is taken: choose another`);
    }
    const uuid = newUuid(catalog.config.ClusterID, UUID_TYPE.user, catalog.random);
    const row = { uuid, email: null, is_admin: false, is_active: true, ...given, created_at: catalog.clock.now() };
    await transaction.put(users, row);
    await auditOrder(catalog, transaction, caller, "user.create", uuid, given);
    return userRecord(row);
  });
}

export function updateUser(catalog: Catalog, caller: Caller, key: string, change: UserChange): Promise<UserRecord> {
  requireAdmin(caller);
  return catalog.store.write(async (transaction) => {
    const row = { ...(await requireUser(catalog, transaction, key)), ...change };
    if (row.uuid === rootUser(catalog.config).uuid) {
      throw new KeepsweepError("invalid", "the root user can't be changed");
    }
    await transaction.put(users, row);
    await auditOrder(catalog, transaction, caller, "user.update", row.uuid, change);
    return userRecord(row);
  });
}

export async function listUsers({ store, config }: Catalog, caller: Caller): Promise<UserRecord[]> {
  requireAdmin(caller);
  return [rootUser(config), ...(await store.read((reader) => reader.all(users, { index: "username" })))].map(
    userRecord,
  );
}

export function namesCaller({ user }: Caller, key: string): boolean {
  return key === user.uuid || key.toLowerCase() === user.username.toLowerCase();
}

/** The caller, unless an administrator names someone else. */
function selfOrNamed(catalog: Catalog, reader: Reader, caller: Caller, key: string | undefined) {
  if (key === undefined || namesCaller(caller, key)) return caller.user;
  requireAdmin(caller);
  return requireUser(catalog, reader, key);
}

function tokenRecord({ uuid, user_uuid, label, created_at, expires_at, revoked_at }: TokenRow): TokenRecord {
  const ends = { expires_at: formatOptionalTime(expires_at), revoked_at: formatOptionalTime(revoked_at) };
  return { uuid, user_uuid, label, created_at: formatTime(created_at), ...ends };
}

const hasEnded = (row: TokenRow, now: number) => row.revoked_at !== null || (row.expires_at ?? now + 1) <= now;

/** What a forgotten token made passes to its maker, so that no chain breaks. One that served others is remembered. */
async function forgetOldest(transaction: Transaction, ofUser: TokenRow[], now: number): Promise<void> {
  const ended = ofUser.filter((row) => hasEnded(row, now) && !row.served_others);
  const forgotten = new Map(ended.slice(0, -ENDED_TOKENS_KEPT).map((row) => [row.uuid, row]));
  for (const row of ofUser) {
    let { made_by } = row;
    while (forgotten.has(made_by ?? "")) made_by = forgotten.get(made_by ?? "")?.made_by;
    if (forgotten.has(row.uuid)) await transaction.delete(tokens, row.secret_hash);
    else if (made_by !== row.made_by) await transaction.put(tokens, { ...row, made_by });
  }
}

export function createToken(
  catalog: Catalog,
  caller: Caller,
  given: { user?: string; label?: string; expires_in?: number },
): Promise<TokenRecord> {
  const { config, random, clock } = catalog;
  return catalog.store.write(async (transaction) => {
    const [user, now] = [await selfOrNamed(catalog, transaction, caller, given.user), clock.now()];
    const existing = await transaction.all(tokens, { index: "user", equal: [user.uuid] });
    if (existing.filter((row) => !hasEnded(row, now)).length >= MAX_LIVE_TOKENS) {
      throw new KeepsweepError("invalid", `a user may have ${MAX_LIVE_TOKENS} live tokens: revoke some`);
    }
    const own = await transaction.get(tokens, hashSecret(caller.token.split("/")[2] ?? caller.token));
    if (own && hasEnded(own, now)) {
      throw new KeepsweepError("unauthenticated", "this token has just ended: ask an administrator for a new one");
    }
    if (own && own.user_uuid !== user.uuid) await transaction.put(tokens, { ...own, served_others: true });
    await forgetOldest(transaction, existing, now);
    // A token that expires must not be a way to one that lasts longer.
    const ends = [given.expires_in ? now + given.expires_in : null, own?.expires_at ?? null].filter(
      (end) => end !== null,
    );
    const secret = randomText(SECRET_LENGTH, random);
    const row: TokenRow = {
      uuid: newUuid(config.ClusterID, UUID_TYPE.token, random),
      secret_hash: hashSecret(secret),
      user_uuid: user.uuid,
      label: given.label ?? "",
      created_at: now,
      expires_at: ends.length > 0 ? Math.min(...ends) : null,
      revoked_at: null,
      made_by: own?.uuid,
    };
    await transaction.put(tokens, row);
    await auditOrder(catalog, transaction, caller, "token.create", row.uuid, { user: user.uuid, label: row.label });
    return { ...tokenRecord(row), token: `v2/${row.uuid}/${secret}` };
  });
}

export function listTokens(catalog: Catalog, caller: Caller, userKey: string | undefined): Promise<TokenRecord[]> {
  return catalog.store.read(async (reader) => {
    const user = await selfOrNamed(catalog, reader, caller, userKey);
    return (await reader.all(tokens, { index: "user", equal: [user.uuid] })).map(tokenRecord);
  });
}

async function descendantsOf(reader: Reader, token: TokenRow): Promise<TokenRow[]> {
  const ofUser = await reader.all(tokens, { index: "user", equal: [token.user_uuid] });
  const made = new Map<string | undefined, TokenRow[]>();
  for (const row of ofUser.some(({ served_others }) => served_others) ? await reader.all(tokens) : ofUser) {
    if (!made.get(row.made_by)?.push(row)) made.set(row.made_by, [row]);
  }
  const found = new Set(made.get(token.uuid));
  // A set's iterator also visits what is added meanwhile.
  for (const { uuid } of found) for (const row of made.get(uuid) ?? []) found.add(row);
  return [...found];
}

export function revokeToken(
  catalog: Catalog,
  caller: Caller,
  uuid: string,
  withDescendants = false,
): Promise<RevokedToken> {
  const mayRevoke = ({ user_uuid }: TokenRow) => user_uuid === caller.user.uuid || caller.user.is_admin;
  return catalog.store.write(async (transaction) => {
    const now = catalog.clock.now();
    async function revoke(row: TokenRow): Promise<TokenRecord> {
      const revoked = { ...row, revoked_at: row.revoked_at ?? now };
      await transaction.put(tokens, revoked);
      await auditOrder(catalog, transaction, caller, "token.revoke", row.uuid, { user: row.user_uuid });
      return tokenRecord(revoked);
    }
    const token = await transaction.first(tokens, { index: "uuid", equal: [uuid] });
    if (!token || !mayRevoke(token)) {
      throw new KeepsweepError("not_found", "you have no token with that UUID: see `keepsweep token list`");
    }
    const descendants: TokenRecord[] = [];
    for (const row of await descendantsOf(transaction, token)) {
      if (mayRevoke(row) && !hasEnded(row, now))
        descendants.push(withDescendants ? await revoke(row) : tokenRecord(row));
    }
    return { ...(await revoke(token)), descendants };
  });
}
