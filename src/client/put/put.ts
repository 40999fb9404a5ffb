import { resolve } from "node:path";
import { KeepsweepError } from "../../base/error.js";
import type { CollectionRecord } from "../../format/api/records.js";
import type { SizedLocator } from "../../format/block/locator.js";
import { signedLocators } from "../get/reading.js";
import { type Cluster, chooseHash, choosePlacement, type Session } from "../session.js";
import type { TransferOptions } from "../transfer/parallel.js";
import { BlockWriter } from "./block-writer.js";
import { checkAttributes, checkQuota, isPlacedAsAsked, type RecordOptions } from "./checks.js";
import { defaultName, type Source, type Survey, surveySources } from "./sources.js";
import { Upload } from "./upload.js";
import type { Skipped, WalkOptions } from "./walk.js";

export interface PutOptions extends RecordOptions, WalkOptions, TransferOptions {
  /** A collection whose content is to be replaced. The old content becomes a version. The default is to make a new one. */
  readonly update?: string;
}

export interface PutResult {
  readonly collection: CollectionRecord;
  readonly skipped: readonly Skipped[];
  /** Counted once, whatever the replication. */
  readonly sentBytes: number;
  /** Blocks that occur twice, that the old version has, or that an interrupted run had written. */
  readonly reusedBytes: number;
}

export async function put(session: Session, sources: readonly Source[], options: PutOptions): Promise<PutResult> {
  const { collections } = session;
  const cluster = await session.cluster();
  const old = options.update === undefined ? undefined : await findUpdated(session, options.update);
  const attributes = await checkAttributes(session, options, old);
  const hash = chooseHash(cluster, options);
  const placement = choosePlacement(cluster, {
    replication: options.replication ?? old?.replication_desired ?? undefined,
    storageClasses: attributes.storage_classes_desired ?? old?.storage_classes_desired,
  });
  const survey = await surveySources(sources, options);
  await checkQuota(session, attributes.owner_uuid, addedBytes(cluster, survey, old));

  const { onProgress, signal, journalFolder } = options;
  const places = sources.map((source) => (typeof source === "string" ? resolve(source) : source.name));
  const inherited = old && isPlacedAsAsked(cluster, old, options) ? await blocksOf(session, old) : new Map();
  return BlockWriter.during(session, { cluster, placement, inherited, journalFolder, places }, async (writer) => {
    const upload = new Upload(survey, { writer, hash, onProgress, signal });
    const collection = await upload.run((manifest_text) => {
      if (old) return collections.update(old.uuid, { ...attributes, manifest_text, preserve_version: true });
      const name = options.name ?? defaultName(sources);
      return collections.create({ ...attributes, manifest_text, name }, { ensure_unique_name: !options.name });
    });
    return { collection, skipped: survey.skipped, sentBytes: writer.sentBytes, reusedBytes: upload.reusedBytes };
  });
}

/** The least that the workspace will gain. Content of the old size may be the old content, which makes no version. */
function addedBytes({ config }: Cluster, { files }: Survey, old: CollectionRecord | undefined): number {
  const bytes = files.reduce((sum, { size }) => sum + size, 0);
  const keepsOld = config.Collections.CollectionVersioning && bytes !== old?.file_size_total;
  return old && !keepsOld ? bytes - old.file_size_total : bytes;
}

/** None if its manifest can't be read: saving the content again is how such damage is mended. */
function blocksOf({ collections }: Session, { uuid }: CollectionRecord): Promise<Map<string, SizedLocator>> {
  // A get would count as a use of the version that is being replaced.
  const listing = collections.list({ filters: [["uuid", "=", uuid]], select: ["manifest_text"], count: "none" });
  return listing.then(
    ({ items: [old] }) => (old ? signedLocators(old) : new Map()),
    () => new Map(),
  );
}

async function findUpdated({ collections }: Session, id: string): Promise<CollectionRecord> {
  const placing = ["replication_desired", "storage_classes_desired"];
  const select = ["uuid", "current_version_uuid", "owner_uuid", "name", "properties", "file_size_total", ...placing];
  const old = await collections.get(await collections.uuidOf(id), { select });
  if (old.uuid === old.current_version_uuid) return old;
  throw new KeepsweepError(
    "invalid",
    `${old.uuid} is an old version, which can't change: update ${old.current_version_uuid}`,
  );
}
