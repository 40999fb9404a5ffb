import { resolve } from "node:path";
import { KeepsweepError, messageOf, quote } from "../../base/error.js";
import { parseDuration } from "../../base/time.js";
import type { CollectionAttributes, CollectionRecord, Filter } from "../../format/api/records.js";
import { MAX_NAME_CHARS, MAX_PROPERTIES_BYTES } from "../../format/api/records.js";
import { CATEGORY_NAME } from "../../format/api/retention-policy.js";
import { type BlockOptions, chooseHash, choosePlacement, type Session } from "../session.js";
import type { TransferOptions } from "../transfer/parallel.js";
import { Checkpoint } from "./checkpoint.js";
import { ResumeFile } from "./resume-file.js";
import { type Skipped, type Source, sourceName, surveySources } from "./sources.js";
import { Upload } from "./upload.js";

const MAX_DEFAULT_NAME_CHARS = 100;

export interface PutOptions extends BlockOptions, TransferOptions {
  /** Fails if it is taken. Without one, the collection is named after its first source, and made unique. */
  readonly name?: string;
  /** A name or a UUID. The default is the caller's home. */
  readonly workspace?: string;
  readonly category?: string;
  readonly properties?: Record<string, unknown>;
  /** A duration such as `90d`, or `0` for never. The default is the workspace's. */
  readonly expiresIn?: string;
  /** A collection whose content is to be replaced. The old content becomes a version. */
  readonly update?: string;
  /** A folder in which to note the blocks that were written, so that a `put` that fails can be taken up again. */
  readonly journalFolder?: string;
}

export interface PutResult {
  readonly collection: CollectionRecord;
  readonly skipped: readonly Skipped[];
  /** Counted once, whatever the replication. */
  readonly sentBytes: number;
  /** Blocks that occur twice, or that an interrupted run had written. */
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
  const survey = await surveySources(sources, options.signal);

  const places = sources.map((source) => (typeof source === "string" ? resolve(source) : source.name));
  const resumeFile = await openResumeFile(options.journalFolder, [
    cluster.config.ClusterID,
    session.token,
    placement,
    places,
  ]);
  const checkpoint = new Checkpoint(collections, cluster.ttlMs, {
    replication_desired: placement.replication,
    storage_classes_desired: [...placement.storageClasses],
  });
  const { onProgress, signal } = options;
  const upload = new Upload(survey, { ...cluster, hash, placement, checkpoint, resumeFile, onProgress, signal });
  try {
    const collection = await upload.run((manifest_text) => {
      if (old) return collections.update(old.uuid, { ...attributes, manifest_text, preserve_version: true });
      const name = options.name ?? defaultName(sources);
      return collections.create({ ...attributes, manifest_text, name }, { ensure_unique_name: !options.name });
    });
    await resumeFile?.remove();
    return { collection, skipped: survey.skipped, sentBytes: upload.sentBytes, reusedBytes: upload.reusedBytes };
  } finally {
    await checkpoint.close();
  }
}

async function findUpdated({ collections }: Session, id: string): Promise<CollectionRecord> {
  const placing = ["replication_desired", "storage_classes_desired"];
  const select = ["uuid", "current_version_uuid", "owner_uuid", "name", "properties", ...placing];
  const old = await collections.get(await collections.uuidOf(id), { select });
  if (old.uuid === old.current_version_uuid) return old;
  throw new KeepsweepError(
    "invalid",
    `${old.uuid} is an old version, which can't change: update ${old.current_version_uuid}`,
  );
}

/** Finds out now what the catalog would refuse after the upload. */
async function checkAttributes(session: Session, options: PutOptions, old: CollectionRecord | undefined) {
  const { category, expiresIn, storageClasses = [] } = options;
  if (expiresIn !== undefined) parseDuration(expiresIn);
  if (expiresIn !== undefined && old) {
    throw new KeepsweepError("invalid", "an expiration delay is fixed when a collection is created: leave it out");
  }
  const properties = options.properties && { ...old?.properties, ...options.properties };
  if (Buffer.byteLength(JSON.stringify(properties ?? {})) > MAX_PROPERTIES_BYTES) {
    throw new KeepsweepError("invalid", "the properties are over 64 KiB as JSON: store large values as files");
  }
  if (category !== undefined && !CATEGORY_NAME.test(category)) {
    const rule = "use up to 64 lower-case letters, digits, dots, dashes or underscores";
    throw new KeepsweepError("invalid", `${quote(category)} can't name a category: ${rule}`);
  }
  const owner = await writableWorkspace(session, options.workspace ?? old?.owner_uuid);
  const name = options.name ?? old?.name;
  if (name) await checkName(session, name, owner, old?.uuid);
  return {
    name: options.name,
    owner_uuid: owner,
    category,
    properties,
    expiration_delay: expiresIn,
    replication_desired: options.replication,
    storage_classes_desired: storageClasses.length > 0 ? [...storageClasses] : undefined,
  } satisfies CollectionAttributes;
}

async function writableWorkspace({ workspaces }: Session, wanted: string | undefined): Promise<string> {
  const home = await workspaces.home();
  if (wanted === undefined || wanted === home) return home;
  const { uuid, name, role } = await workspaces.find(wanted);
  if (role !== "reader") return uuid;
  throw new KeepsweepError("forbidden", `you may only read the workspace ${quote(name)}: ask to be made a writer`);
}

async function checkName({ collections }: Session, name: string, owner: string, self: string | undefined) {
  if (/^\.\.?$|\//.test(name) || name.length > MAX_NAME_CHARS) {
    const rule = `use at most ${MAX_NAME_CHARS} characters and no slash, and not "." or ".."`;
    throw new KeepsweepError("invalid", `${quote(name)} can't name a collection: ${rule}`);
  }
  const filters: Filter[] = [
    ["owner_uuid", "=", owner],
    ["name", "=", name],
  ];
  const [holder] = (await collections.list({ filters, select: ["uuid"], limit: 1, count: "none" })).items;
  if (holder === undefined || holder.uuid === self) return;
  throw new KeepsweepError(
    "invalid",
    `the name ${quote(name)} is taken: choose another, or replace that collection's content with --update ${holder.uuid}`,
  );
}

function defaultName([first, ...others]: readonly Source[]): string {
  const characters = [...(first === undefined ? "" : sourceName(first)).replace(/[/\p{Cc}]/gu, "_")];
  const name = characters.slice(0, MAX_DEFAULT_NAME_CHARS).join("");
  return others.length > 0 ? `${name} and ${others.length} more` : name;
}

async function openResumeFile(folder: string | undefined, identity: unknown): Promise<ResumeFile | undefined> {
  if (folder === undefined) return undefined;
  return ResumeFile.open(folder, identity).catch((error) => {
    if (error instanceof KeepsweepError) throw error;
    throw new KeepsweepError("failed", `can't keep a journal in ${folder}: ${messageOf(error)}`);
  });
}
