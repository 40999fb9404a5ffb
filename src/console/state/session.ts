import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Role, UserRecord, WorkspaceRecord } from "../../format/api/records.js";

/** Who is signed in. This only decides what is offered: the catalog checks every request. */
export class Session {
  constructor(
    readonly user: UserRecord,
    readonly workspaces: readonly WorkspaceRecord[],
    /** Everyone, for an administrator. */
    private readonly users: readonly UserRecord[],
  ) {}

  get clusterId(): string {
    return this.user.uuid.slice(0, 5);
  }

  /** An administrator manages other people's homes, which aren't listed. */
  roleIn(workspace: string): Role {
    return this.user.is_admin ? "manager" : (this.workspaces.find(({ uuid }) => uuid === workspace)?.role ?? "reader");
  }

  mayWrite(workspace: string): boolean {
    return this.roleIn(workspace) !== "reader";
  }

  userName(uuid: string): string {
    return [this.user, ...this.users].find((user) => user.uuid === uuid)?.username ?? uuid;
  }

  workspaceName(uuid: string): string {
    const name = this.workspaces.find((workspace) => workspace.uuid === uuid)?.name;
    return name ?? (this.userName(uuid) === uuid ? uuid : `home of ${this.userName(uuid)}`);
  }
}

export const SessionContext = createContext<Session | null>(null);

export const useSession = () => useContext(SessionContext) as Session;
