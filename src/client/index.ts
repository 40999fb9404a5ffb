export { type ErrorCode, KeepsweepError } from "../format/error.js";
export type {
  CollectionAttributes,
  CollectionRecord,
  CollectionState,
  Filter,
  ListQuery,
  Page,
  WorkspaceRecord,
} from "../format/records.js";
export type { GetOptions, GetResult } from "./download.js";
export { type FileEntry, Keepsweep, type KeepsweepOptions, type ReadOptions } from "./keepsweep.js";
export type { Progress } from "./parallel.js";
export type { PutOptions, PutResult } from "./put.js";
export type { BlockOptions } from "./session.js";
export type { Skipped, Source } from "./sources.js";
