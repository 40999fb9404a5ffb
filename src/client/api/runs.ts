import type { RunAttributes, RunRecord } from "../../format/api/retention.js";
import type { Catalog } from "./catalog.js";
import { everyRecord, uuidIn } from "./paging.js";

const ROUTE = "/keepsweep/v1/runs";
const pathOf = (uuid: string) => `${ROUTE}/${uuidIn(uuid, "run")}`;

/** Records of jobs and workflows. Without a workspace's UUID, the caller's home is meant. */
export class Runs {
  constructor(private readonly catalog: Catalog) {}

  create(run: RunAttributes): Promise<RunRecord> {
    return this.catalog.call("POST", ROUTE, { json: run });
  }

  all(query: { workspace?: string } = {}): AsyncGenerator<RunRecord> {
    return everyRecord(this.catalog, ROUTE, query);
  }

  async get(uuid: string): Promise<RunRecord> {
    return this.catalog.call("GET", pathOf(uuid));
  }

  async addOutputs(uuid: string, outputs: readonly string[]): Promise<RunRecord> {
    return this.catalog.call("POST", `${pathOf(uuid)}/outputs`, { json: { outputs } });
  }

  /** With its internal bundle. Its outputs and children stay. */
  async delete(uuid: string): Promise<RunRecord> {
    return this.catalog.call("DELETE", pathOf(uuid));
  }
}
