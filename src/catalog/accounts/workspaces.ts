import { KeepsweepError } from "../../base/error.js";
import { formatTime } from "../../base/time.js";
import type { MemberRecord, Role, WorkspaceRecord } from "../../format/api/records.js";
import { newUuid, UUID_TYPE } from "../../format/api/uuid.js";
import { fullWorkspaceName } from "../../format/api/workspace-name.js";
import { recordAudit } from "../audit.js";
import type { Catalog } from "../catalog.js";
import type { Reader } from "../stores/reader.js";
import { memberId, members, type UserRow, type WorkspaceRow, workspaces } from "../tables.js";
import { type Caller, findUser, readableWorkspaces, requireRole } from "./access.js";
import { namesCaller, requireUser } from "./accounts.js";
import { workspaceName } from "./names.js";
import { chargeToMaker } from "./quotas.js";

/**
 * A user's lists read each of their workspaces in turn. An administrator's don't, and have no such limit. Memberships are
 * counted by who gave them, so that nobody can use up another's.
 */
const MAX_MEMBERSHIPS = 1000;

function workspaceRecord({ uuid, name, created_at }: WorkspaceRow, role: Role): WorkspaceRecord {
  return { kind: "arvados#group", group_class: "project", uuid, name, created_at: formatTime(created_at), role };
}

async function requireRoomToJoin(reader: Reader, user: UserRow, givenBy?: string): Promise<void> {
  const all = user.is_admin ? [] : await reader.all(members, { index: "user", equal: [user.uuid] });
  if (all.filter(({ given_by }) => given_by === givenBy).length < MAX_MEMBERSHIPS) return;
  throw new KeepsweepError(
    "invalid",
    givenBy
      ? `you have made ${user.username} a member of ${MAX_MEMBERSHIPS} workspaces, which is the limit: end some of those memberships`
      : `a user may be a member of ${MAX_MEMBERSHIPS} workspaces of their own making: leave some`,
  );
}

/** Any user may make one, and becomes its manager. */
export function createWorkspace(catalog: Catalog, { user }: Caller, given: string): Promise<WorkspaceRecord> {
  const name = fullWorkspaceName(user, given);
  return catalog.store.write(async (transaction) => {
    await requireRoomToJoin(transaction, user);
    const uuid = newUuid(catalog.config.ClusterID, UUID_TYPE.workspace, catalog.random);
    const row = { uuid, name, created_at: catalog.clock.now() };
    await transaction.put(workspaces, row);
    await chargeToMaker(transaction, uuid, user.uuid);
    await transaction.put(members, { workspace_uuid: uuid, user_uuid: user.uuid, role: "manager" });
    const entry = { action: "workspace.create", actor: user.uuid, target: uuid, workspace: uuid, details: { name } };
    await recordAudit(catalog, transaction, entry);
    return workspaceRecord(row, "manager");
  });
}

async function describe({ config }: Catalog, reader: Reader, caller: Caller, uuid: string): Promise<WorkspaceRecord> {
  const role = await requireRole(reader, caller, uuid, "reader");
  const shared = await reader.get(workspaces, uuid);
  if (shared) return workspaceRecord(shared, role);
  const user = await findUser(config, reader, uuid);
  return workspaceRecord({ uuid, name: await workspaceName(reader, uuid), created_at: user?.created_at ?? 0 }, role);
}

export function getWorkspace(catalog: Catalog, caller: Caller, uuid: string): Promise<WorkspaceRecord> {
  return catalog.store.read((reader) => describe(catalog, reader, caller, uuid));
}

/** The caller's home first. */
export function listWorkspaces(catalog: Catalog, caller: Caller): Promise<WorkspaceRecord[]> {
  return catalog.store.read(async (reader) => {
    const own = await readableWorkspaces(reader, caller);
    const records: WorkspaceRecord[] = [];
    for (const uuid of own ?? [caller.user.uuid]) records.push(await describe(catalog, reader, caller, uuid));
    return own
      ? records
      : [...records, ...(await reader.all(workspaces)).map((row) => workspaceRecord(row, "manager"))];
  });
}

export function listMembers(catalog: Catalog, caller: Caller, uuid: string): Promise<MemberRecord[]> {
  return catalog.store.read(async (reader) => {
    await requireRole(reader, caller, uuid, "reader");
    const records: MemberRecord[] = [];
    for (const { user_uuid, role } of await reader.all(members, { equal: [uuid] })) {
      records.push({ user_uuid, username: (await requireUser(catalog, reader, user_uuid)).username, role });
    }
    return records;
  });
}

/**
 * A null role removes the member. Anyone may leave, since nobody is asked before being added. Only the last manager of
 * a workspace of their own making must say that they mean to `abandon` it.
 */
export function setMember(
  catalog: Catalog,
  caller: Caller,
  uuid: string,
  userKey: string,
  role: Role | null,
  { abandon = false } = {},
): Promise<void> {
  return catalog.store.write(async (transaction) => {
    const leaves = role === null && namesCaller(caller, userKey);
    const own = await requireRole(transaction, caller, uuid, leaves ? "reader" : "manager");
    const user = await requireUser(catalog, transaction, userKey);
    if (user.uuid === uuid) throw new KeepsweepError("invalid", "a user always manages their own home workspace");
    const before = await transaction.get(members, memberId(uuid, user.uuid));
    const given_by = before ? before.given_by : caller.user.uuid;
    if (role && !before) await requireRoomToJoin(transaction, user, given_by);
    if (role) await transaction.put(members, { workspace_uuid: uuid, user_uuid: user.uuid, role, given_by });
    else await transaction.delete(members, memberId(uuid, user.uuid));
    const managed = (await transaction.all(members, { equal: [uuid] })).some((member) => member.role === "manager");
    const mayOrphan = caller.user.is_admin || (leaves && (abandon || given_by !== undefined));
    if (!managed && own === "manager" && !mayOrphan && (await transaction.get(workspaces, uuid))) {
      throw new KeepsweepError(
        "invalid",
        "that would leave the workspace without a manager: make someone else one first, or leave with --abandon",
      );
    }
    const details = { user: user.uuid, username: user.username, role };
    await recordAudit(catalog, transaction, {
      action: "workspace.member",
      actor: caller.user.uuid,
      target: uuid,
      workspace: uuid,
      details,
    });
  });
}
