import { KeepsweepError, quote } from "../../base/error.js";
import { formatOptionalTime, formatTime } from "../../base/time.js";
import type { TokenRecord, UserRecord } from "../../format/api/records.js";
import { isUuid, newUuid, randomText, UUID_TYPE } from "../../format/api/uuid.js";
import { auditOrder } from "../audit.js";
import type { Catalog } from "../catalog.js";
import type { Reader } from "../stores/reader.js";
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

export function createToken(
  catalog: Catalog,
  caller: Caller,
  given: { user?: string; label?: string; expires_in?: number },
): Promise<TokenRecord> {
  const { config, random, clock } = catalog;
  return catalog.store.write(async (transaction) => {
    const [user, now] = [await selfOrNamed(catalog, transaction, caller, given.user), clock.now()];
    const existing = await transaction.all(tokens, { index: "user", equal: [user.uuid] });
    const ended = existing.filter((row) => row.revoked_at !== null || (row.expires_at ?? now + 1) <= now);
    if (existing.length - ended.length >= MAX_LIVE_TOKENS) {
      throw new KeepsweepError("invalid", `a user may have ${MAX_LIVE_TOKENS} live tokens: revoke some`);
    }
    for (const { secret_hash } of ended.slice(0, -ENDED_TOKENS_KEPT)) await transaction.delete(tokens, secret_hash);
    // A token that expires must not be a way to one that lasts longer.
    const own = await transaction.get(tokens, hashSecret(caller.token.split("/")[2] ?? caller.token));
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

export function revokeToken(catalog: Catalog, caller: Caller, uuid: string): Promise<TokenRecord> {
  return catalog.store.write(async (transaction) => {
    const row = await transaction.first(tokens, { index: "uuid", equal: [uuid] });
    if (!row || (row.user_uuid !== caller.user.uuid && !caller.user.is_admin)) {
      throw new KeepsweepError("not_found", "you have no token with that UUID: see `keepsweep token list`");
    }
    const revoked = { ...row, revoked_at: row.revoked_at ?? catalog.clock.now() };
    await transaction.put(tokens, revoked);
    await auditOrder(catalog, transaction, caller, "token.revoke", uuid, { user: row.user_uuid });
    return tokenRecord(revoked);
  });
}
