import { clampMtime, type Replica } from "../../../format/wire/replica-records.js";
import { JobThread } from "../../threads/job-thread.js";
import type { TrashOutcome } from "../volume.js";
import { type BULK_JOBS, type FolderScan, type ScanRequest, TRASH_OUTCOMES } from "./bulk.js";

/** A shorter scan is over before a second thread has started. */
const LEAST_FOLDERS_TO_SHARE = 16;
const NICENESS = 5;

/** A volume has threads of its own, so that a hung disk stalls no other. */
export const volumeThread = (niceness = 0) =>
  new JobThread<typeof BULK_JOBS>("keepstore/volumes/directory/bulk-thread.js", niceness);

/** A volume's threads for work on many files. The second starts only when there is work for both. */
export class BulkWorkers {
  readonly #first = volumeThread(NICENESS);
  readonly #second = volumeThread(NICENESS);

  stamp(root: string, prefix: string) {
    return this.#first.run("stampFolders", root, prefix);
  }

  async scan(root: string, requests: ScanRequest[], mayTidy: boolean): Promise<FolderScan[]> {
    const half = requests.length < LEAST_FOLDERS_TO_SHARE ? requests.length : requests.length >> 1;
    const parts = [requests.slice(0, half), requests.slice(half)].filter(({ length }) => length > 0);
    return (await Promise.all(parts.map((part) => this.#lessBusy().run("scanFolders", root, part, mayTidy)))).flat();
  }

  async trash(root: string, replicas: readonly Replica[], deadlineSeconds: number, forGood: boolean) {
    const digests = replicas.map(({ id }) => id.hex).join(" ");
    const mtimesNs = new BigUint64Array(replicas.length);
    replicas.forEach(({ mtimeNs }, at) => {
      mtimesNs[at] = clampMtime(mtimeNs);
    });
    const { outcomes, ...rest } = await this.#lessBusy().run(
      "trashFiles",
      root,
      digests,
      mtimesNs,
      deadlineSeconds,
      forGood,
    );
    return { outcomes: replicas.map((_, at) => TRASH_OUTCOMES[outcomes[at] as number] as TrashOutcome), ...rest };
  }

  async close(): Promise<void> {
    await Promise.all([this.#first.close(), this.#second.close()]);
  }

  #lessBusy() {
    return this.#second.jobs < this.#first.jobs ? this.#second : this.#first;
  }
}
