import { EventEmitter } from "node:events";
import pLimit from "p-limit";
import type { Evidence, Mark } from "../../format/wire/pass.js";
import { holds } from "../retention/tables.js";
import type { Digests } from "../stores/seals.js";
import { audit } from "../tables.js";

/** How far this process has got with marking its commits on the keepstores. It emits `commit`. */
export class Marking extends EventEmitter {
  /** The commits that a rollback must not undo unnoticed. */
  commits = 0;
  /** Whether any keepstore's marks have shown this to be its catalog. */
  wasRecognised = false;
  /** The latest mark that this process made, and how many commits came before it. */
  latest: { readonly mark: Mark; readonly commits: number } | undefined;
  /** By keepstore: how many commits its mark covers, and its last answer unless it has failed since. */
  readonly told = new Map<string, number>();
  readonly heard = new Map<string, Evidence & { readonly skewMs: number }>();
  /** By keepstore: the uptime since which it has not answered. */
  readonly silentSince = new Map<string, number>();
  readonly oneAtATime = pLimit(1);

  constructor() {
    super();
    // One for each keepstore.
    this.setMaxListeners(0);
  }

  /** Whatever people and rules do is audited, but for renewing a lease. The rest is housekeeping. */
  noteCommit(changed: Digests): void {
    if (!changed.has(audit.name) && !changed.has(holds.name)) return;
    this.commits++;
    this.emit("commit");
  }
}
