import { hash } from "node:crypto";
import { KeepsweepError, quote } from "../../base/error.js";
import type { Config } from "../../config/config.js";
import type { Role } from "../../format/api/records.js";
import { isUuid, UUID_TYPE } from "../../format/api/uuid.js";
import { matchesSecret } from "../../service/http/auth.js";
import type { Catalog } from "../catalog.js";
import type { Reader } from "../stores/reader.js";
import { memberId, members, tokens, type UserRow, users, workspaces } from "../tables.js";
import { isRootUuid, ROOT_NAME, workspaceName } from "./names.js";

export interface Caller {
  readonly user: UserRow;
  /** As presented: signatures are made for this exact spelling. */
  readonly token: string;
}

export const ROLES = ["reader", "writer", "manager"] as const satisfies Role[];

export const hashSecret = (secret: string) => hash("sha256", secret);

/** The holder of `SystemRootToken`. It has no row, so it works on an empty or half-restored catalog. */
export function rootUser({ ClusterID }: Config): UserRow {
  const uuid = `${ClusterID}-${UUID_TYPE.user}-000000000000000`;
  return { uuid, username: ROOT_NAME, email: null, is_admin: true, is_active: true, created_at: 0 };
}

export async function authenticate({ config, store, clock }: Catalog, token: string): Promise<Caller> {
  const [version, uuid, v2Secret] = token.split("/");
  const isV2 = version === "v2" && v2Secret !== undefined;
  const secret = isV2 ? v2Secret : token;
  if ([secret, token].some((given) => matchesSecret(given, config.SystemRootToken))) {
    return { user: rootUser(config), token };
  }
  const refuse = (problem: string) =>
    new KeepsweepError("unauthenticated", `${problem}: ask an administrator for a new one`);
  return store.read(async (reader) => {
    const row = await reader.get(tokens, hashSecret(secret));
    if (!row || (isV2 && row.uuid !== uuid)) throw refuse("this token is not known here");
    if (row.revoked_at !== null) throw refuse("this token was revoked");
    if (row.expires_at !== null && row.expires_at <= clock.now()) throw refuse("this token has expired");
    const user = await findUser(config, reader, row.user_uuid);
    if (!user?.is_active) throw new KeepsweepError("unauthenticated", "this user is disabled: ask an administrator");
    return { user, token };
  });
}

/** By UUID or by name. */
export async function findUser(config: Config, reader: Reader, key: string): Promise<UserRow | undefined> {
  const root = rootUser(config);
  if (key === root.uuid || key.toLowerCase() === root.username) return root;
  return isUuid(key) ? reader.get(users, key) : reader.first(users, { index: "username", equal: [key.toLowerCase()] });
}

export function requireAdmin(caller: Caller): void {
  if (!caller.user.is_admin) throw new KeepsweepError("forbidden", "only an administrator may do this");
}

/** Undefined both for a workspace that doesn't exist and for one that the caller may not know of. */
export async function roleIn(reader: Reader, { user }: Caller, workspaceUuid: string): Promise<Role | undefined> {
  if (workspaceUuid === user.uuid) return "manager";
  if (!user.is_admin) return (await reader.get(members, memberId(workspaceUuid, user.uuid)))?.role;
  const exists =
    isRootUuid(workspaceUuid) ||
    (await reader.get(workspaces, workspaceUuid)) ||
    (await reader.get(users, workspaceUuid));
  return exists ? "manager" : undefined;
}

const reaches = (role: Role | undefined, needed: Role) => role && ROLES.indexOf(role) >= ROLES.indexOf(needed);

/** `why` explains a need that would surprise. The caller then knows of the workspace, even if no longer a member. */
export async function requireRole(
  reader: Reader,
  caller: Caller,
  workspaceUuid: string,
  needed: Role,
  why?: string,
): Promise<Role> {
  const role = await roleIn(reader, caller, workspaceUuid);
  if (role && reaches(role, needed)) return role;
  if (!role && !why) {
    throw new KeepsweepError(
      "not_found",
      `you have no workspace ${quote(workspaceUuid)}: see \`keepsweep workspace list\``,
    );
  }
  const name = role ? quote(await workspaceName(reader, workspaceUuid)) : workspaceUuid;
  const need = `this needs a ${needed} of workspace ${name}, and you are ${role ? `a ${role}` : "no member"}`;
  throw new KeepsweepError("forbidden", `${why ? `${why}, so ` : ""}${need}: ask its manager`);
}

/** Whether a user, who need not be the caller, has at least this role now. */
export async function userHasRole(config: Config, reader: Reader, uuid: string, workspaceUuid: string, needed: Role) {
  const user = await findUser(config, reader, uuid);
  return user !== undefined && reaches(await roleIn(reader, { user, token: "" }, workspaceUuid), needed) === true;
}

/** Undefined for an administrator, who reads them all. */
export async function readableWorkspaces(reader: Reader, { user }: Caller): Promise<string[] | undefined> {
  if (user.is_admin) return undefined;
  const memberships = await reader.all(members, { index: "user", equal: [user.uuid] });
  return [...new Set([user.uuid, ...memberships.map((member) => member.workspace_uuid)])];
}
