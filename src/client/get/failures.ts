import { hasCode, KeepsweepError } from "../../base/error.js";
import { type BytePath, pathText } from "../../format/manifest/path.js";
import { fileError, quotePath } from "../transfer/local-file.js";
import { breathe } from "../transfer/parallel.js";

export interface GetResult {
  readonly files: number;
  readonly bytes: number;
  /** The part of `bytes` that was in the destination already. */
  readonly reusedBytes: number;
  /** Present for a snapshot that left something out when it was made. */
  readonly incomplete?: true;
}

/** Something that could not be read or written. */
export interface PathFailure {
  readonly path: string;
  readonly reason: string;
}

/** `get` wrote all that it could, and that was not everything. Its code is that of the first failure. */
export class IncompleteGetError extends KeepsweepError {
  /** By their paths in the collection. */
  readonly failed: readonly PathFailure[];

  constructor(
    /** What did arrive. */
    readonly result: GetResult,
    failures: readonly [[BytePath, KeepsweepError], ...[BytePath, KeepsweepError][]],
  ) {
    const [[path, first]] = failures;
    const others = failures.length > 1 ? ` and ${failures.length - 1} more` : "";
    super(first.code, `can't restore ${quotePath(path)}${others}: ${first.message}`, { cause: first });
    this.failed = failures.map(([failed, { message }]) => ({ path: pathText(failed), reason: message }));
  }
}

/** What a download has had to leave out, by path in the collection. Each keeps its first cause. */
export class Failures {
  readonly #causes = new Map<BytePath, KeepsweepError>();

  has(path: BytePath): boolean {
    return this.#causes.has(path);
  }

  causeOf(path: BytePath): KeepsweepError | undefined {
    return this.#causes.get(path);
  }

  mayPass(path: BytePath): boolean {
    return hasCode(this.#causes.get(path), "unavailable", "unauthenticated");
  }

  add(path: BytePath, cause: KeepsweepError): void {
    if (!this.#causes.has(path)) this.#causes.set(path, cause);
  }

  /** Throws if the failure would meet every other file too. */
  ofWrite(path: BytePath, local: BytePath, error: unknown): void {
    const cause = fileError("write", local, error);
    if (hasCode(error, "ENOSPC", "EDQUOT", "EROFS")) throw cause;
    this.add(path, cause);
  }

  async attempt(path: BytePath, local: BytePath, write: () => void | Promise<void>): Promise<void> {
    try {
      await write();
    } catch (error) {
      this.ofWrite(path, local, error);
    }
    await breathe();
  }

  /** Gives the result if nothing failed. */
  settle(result: GetResult): GetResult {
    const [first, ...others] = [...this.#causes].sort(([a], [b]) => (a < b ? -1 : 1));
    if (first) throw new IncompleteGetError(result, [first, ...others]);
    return result;
  }
}
