export { type ErrorCode, KeepsweepError } from "../base/error.js";
export type { Explanation, Forecast, Freeing, Usage } from "../format/api/explain.js";
export type { Erased, EraseOptions, QuotaRecord, Reclaimed, ReclaimOptions } from "../format/api/reclaim.js";
export type {
  AuditRecord,
  CollectionAttributes,
  CollectionRecord,
  CollectionState,
  Filter,
  ListQuery,
  Page,
  WorkspaceRecord,
} from "../format/api/records.js";
export type {
  BundleItemRecord,
  BundleRecord,
  CategoryRecord,
  CollectionRetention,
  DecisionRecord,
  ExpiryRecord,
  HoldRecord,
  NoticeRecord,
  PolicyRecord,
  RetentionReport,
  RunRecord,
} from "../format/api/retention.js";
export type { PolicyDocument } from "../format/api/retention-policy.js";
export type { AuditFilter, PreviewOptions } from "./api/retention.js";
export type { GetOptions } from "./get/download.js";
export { type GetResult, IncompleteGetError } from "./get/failures.js";
export { type FileEntry, Keepsweep, type KeepsweepOptions, type ReadOptions } from "./keepsweep.js";
export type { PutOptions, PutResult } from "./put/put.js";
export type { Source } from "./put/sources.js";
export type { Skipped } from "./put/walk.js";
export type { BlockOptions } from "./session.js";
export type { SnapshotOptions, SnapshotPreview, SnapshotResult } from "./snapshot/snapshot.js";
export type { Progress } from "./transfer/parallel.js";
