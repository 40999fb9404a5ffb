import { KeepsweepError, quote } from "../format/error.js";
import type { Page, UserRecord, WorkspaceRecord } from "../format/records.js";
import { isUuid } from "../format/uuid.js";
import type { Catalog } from "./catalog.js";

/** The workspaces that this token can see. */
export class Workspaces {
  constructor(private readonly catalog: Catalog) {}

  /** The UUID of the caller's home workspace, which is the user's own. */
  async home(): Promise<string> {
    return (await this.user()).uuid;
  }

  /** Whose token this is. */
  user(): Promise<UserRecord> {
    return this.catalog.call("GET", "/arvados/v1/users/current");
  }

  /** By name or UUID. */
  async find(workspace: string): Promise<WorkspaceRecord> {
    const query = { filters: [[isUuid(workspace) ? "uuid" : "name", "=", workspace]], limit: 2 };
    const { items } = await this.catalog.call<Page<WorkspaceRecord>>("GET", "/arvados/v1/groups", { query });
    const [first, second] = items;
    if (first && !second) return first;
    if (first) throw new KeepsweepError("invalid", `two workspaces are named ${quote(workspace)}: give the UUID`);
    throw new KeepsweepError(
      "not_found",
      `you have no workspace ${quote(workspace)}: \`keepsweep workspace list\` shows yours`,
    );
  }
}
