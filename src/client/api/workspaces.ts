import { KeepsweepError, quote } from "../../base/error.js";
import type { Page, UserRecord, WorkspaceRecord } from "../../format/api/records.js";
import { isUuid } from "../../format/api/uuid.js";
import { fullWorkspaceName } from "../../format/api/workspace-name.js";
import type { Catalog } from "./catalog.js";

const MAX_NAMED = 5;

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

  /** By UUID or name. One that the caller made, such as `ann/lab`, is also found as `lab`. */
  async find(workspace: string): Promise<WorkspaceRecord> {
    // Other people's homes are in no list, though an administrator can use them.
    if (isUuid(workspace)) return this.catalog.call("GET", `/arvados/v1/groups/${workspace}`);
    const filter = ["name", "in", [workspace, fullWorkspaceName(await this.user(), workspace)]];
    const query = { filters: [filter], limit: MAX_NAMED };
    const { items } = await this.catalog.call<Page<WorkspaceRecord>>("GET", "/arvados/v1/groups", { query });
    const [first, second] = items;
    if (first && !second) return first;
    if (first) {
      const choices = items.map(({ uuid, name }) => `${uuid} for ${quote(name)}`).join(", or ");
      throw new KeepsweepError("invalid", `${quote(workspace)} names more than one workspace: give ${choices}`);
    }
    throw new KeepsweepError(
      "not_found",
      `you have no workspace ${quote(workspace)}: \`keepsweep workspace list\` shows yours, and another user's is USER/NAME`,
    );
  }
}
