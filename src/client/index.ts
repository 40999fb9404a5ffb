export { type ErrorCode, KeepsweepError } from "../format/error.js";
export type { Explanation, Forecast, Freeing, Usage } from "../format/explain.js";
export type {
  AuditRecord,
  CollectionAttributes,
  CollectionRecord,
  CollectionState,
  Filter,
  ListQuery,
  Page,
  WorkspaceRecord,
} from "../format/records.js";
export type {
  BundleItemRecord,
  BundleRecord,
  CategoryRecord,
  CollectionRetention,
  DecisionRecord,
  HoldRecord,
  NoticeRecord,
  PolicyRecord,
  RetentionReport,
  RunRecord,
} from "../format/retention.js";
export type { PolicyDocument } from "../format/retention-policy.js";
export type { GetOptions, GetResult } from "./download.js";
export { type FileEntry, Keepsweep, type KeepsweepOptions, type ReadOptions } from "./keepsweep.js";
export type { Progress } from "./parallel.js";
export type { PutOptions, PutResult } from "./put.js";
export type { AuditFilter, PreviewOptions } from "./retention.js";
export type { BlockOptions } from "./session.js";
export type { Skipped, Source } from "./sources.js";
