import type { KeepstoreLink } from "../client/admin/keepstore-link.js";
import type { CatalogState, Confirmation, Mark, MarkRequest, PassReport } from "../format/wire/pass.js";
import type { Root } from "../format/wire/roots.js";

/** Where a pass gets its roots, and keeps what the next pass needs. */
export interface CatalogLink {
  /** False for an Arvados database. It holds no marks, so having no collections is the only sign of a wrong one. */
  readonly keepsMarks: boolean;
  state(): Promise<CatalogState>;
  keepstores(): Promise<KeepstoreLink[]>;
  unknownMarks(remembered: readonly Mark[]): Promise<Mark[]>;
  /** The new mark outranks all that are remembered. */
  recordMark(request: MarkRequest): Promise<Mark>;
  /** Runs `work` unless another balancer is in a pass; undefined if so. The signal aborts if the turn is lost. */
  duringTurn<T>(work: (lost: AbortSignal) => Promise<T>): Promise<T | undefined>;
  /** From one snapshot, which is taken before the first batch comes. Ends normally only if it was whole. */
  roots(cutoffMs: number, mark: Mark | undefined, signal: AbortSignal): AsyncIterable<Root[]>;
  /** Returns how many were written. */
  confirm(confirmations: readonly Confirmation[]): Promise<number>;
  saveReport(report: PassReport): Promise<void>;
  lastReport(): Promise<PassReport | undefined>;
  close(): Promise<void>;
}
