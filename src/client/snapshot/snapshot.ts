import { hostname } from "node:os";
import { resolve } from "node:path";
import { formatTime, toTheSecond } from "../../base/time.js";
import type { CollectionRecord } from "../../format/api/records.js";
import type { SizedLocator } from "../../format/block/locator.js";
import { pathText, TOP } from "../../format/manifest/path.js";
import type { Extent } from "../../format/manifest/tree.js";
import type { PathFailure } from "../get/failures.js";
import { BlockWriter } from "../put/block-writer.js";
import { checkAttributes, checkQuota, type RecordOptions } from "../put/checks.js";
import { defaultName } from "../put/sources.js";
import type { Skipped } from "../put/walk.js";
import { chooseHash, choosePlacement, type Session } from "../session.js";
import type { TransferOptions } from "../transfer/parallel.js";
import { STORED, totalOf, UNREAD } from "./file-table.js";
import { Intake } from "./intake.js";
import { manifestOf, metadataOf, planManifest } from "./manifest.js";
import { sortByUse } from "./packs.js";
import { Previous } from "./previous.js";
import { Sender } from "./sender.js";
import { checkSeries } from "./series.js";
import { type SurveyOptions, surveyPath } from "./survey.js";

export interface SnapshotOptions extends RecordOptions, SurveyOptions, TransferOptions {
  /** The series that it continues, in its workspace. The default is `HOST:ABSOLUTE_PATH`. */
  readonly series?: string;
}

interface SnapshotSummary {
  readonly series: string;
  /** The UUID of the snapshot that it builds on. */
  readonly previous: string | null;
  readonly files: number;
  readonly bytes: number;
  /** Pipes, sockets and devices, which no snapshot holds. */
  readonly skipped: readonly Skipped[];
  /** What vanished or can't be read, by its path in the snapshot. Any of it makes the snapshot incomplete. */
  readonly leftOut: readonly PathFailure[];
}

export interface SnapshotPreview extends SnapshotSummary {
  readonly toRead: readonly { readonly path: string; readonly size: number; readonly change: "new" | "changed" }[];
}

export interface SnapshotResult extends SnapshotSummary {
  /** Without its manifest. */
  readonly collection: CollectionRecord;
  /** Files that changed during both reads, and are stored as they were last read. */
  readonly changedWhileRead: readonly string[];
  readonly readFiles: number;
  readonly readBytes: number;
  /** Counted once, whatever the replication. */
  readonly sentBytes: number;
}

type Plan = Awaited<ReturnType<typeof planSnapshot>>;

/** Decides what must be read, and finds what would be refused. It writes nothing. */
async function planSnapshot(session: Session, source: string, options: SnapshotOptions, { willStore = false } = {}) {
  const cluster = await session.cluster();
  const series = checkSeries(options.series ?? `${hostname()}:${resolve(source)}`);
  const { category = "snapshot", properties } = options;
  const attributes = await checkAttributes(session, { ...options, category, properties: { ...properties, series } });
  const [hash, placement] = [chooseHash(cluster, options), choosePlacement(cluster, options)];
  const workspace = attributes.owner_uuid;
  let previous = await Previous.find(session, { ...options, cluster, series, workspace, hash });
  const surveying = surveyPath(source, previous, options);
  let survey = await (previous && willStore ? previous.checkDuring(surveying, cluster, options.signal) : surveying);
  const { chunkBytes, isCrowded } = planManifest(survey.table);
  if (isCrowded) [previous, survey] = [undefined, await surveyPath(source, undefined, options)];
  const { files, bytes } = totalOf(survey.table, [...STORED, ...UNREAD]);
  // A disk that is not mounted looks like this, and its snapshots must not push out the real ones.
  if (files === 0 && previous && survey.leftOut.size === 0) {
    survey.leftOut.set(TOP, `${source} has no file at all: check that its disk is mounted`);
  }
  await checkQuota(session, workspace, bytes);
  return { cluster, series, attributes, hash, placement, previous, survey, chunkBytes };
}

function summarize({ series, previous, survey }: Plan): SnapshotSummary {
  return {
    series,
    previous: previous?.uuid ?? null,
    ...totalOf(survey.table, [...STORED, ...UNREAD]),
    skipped: survey.skipped,
    leftOut: [...survey.leftOut].map(([path, reason]) => ({ path: pathText(path), reason })),
  };
}

export async function previewSnapshot(
  session: Session,
  source: string,
  options: SnapshotOptions,
): Promise<SnapshotPreview> {
  const plan = await planSnapshot(session, source, options);
  const { table } = plan.survey;
  const toRead = Array.from(table.rows(UNREAD), (row) => ({
    path: pathText(table.path(row)),
    size: table.size(row),
    change: table.state(row) === "new" ? ("new" as const) : ("changed" as const),
  }));
  return { ...summarize(plan), toRead };
}

export async function snapshot(session: Session, source: string, options: SnapshotOptions): Promise<SnapshotResult> {
  const plan = await planSnapshot(session, source, options, { willStore: true });
  const { cluster, placement, previous, survey } = plan;
  const { journalFolder, signal } = options;
  const [inherited, places] = [previous?.locators ?? new Map(), ["snapshot", resolve(source)]];
  const setting = { cluster, placement, inherited, sound: previous?.sound, journalFolder, places };
  return BlockWriter.during(session, setting, async (writer) => {
    const sender = new Sender(writer, plan.hash, signal);
    const intake = new Intake(survey, sender, plan.chunkBytes, options.onProgress);
    let metadata: Extent[] = [];

    async function doWithout(blocks: SizedLocator[]): Promise<void> {
      for (const locator of blocks) sender.drop(locator);
      await intake.replaceDropped();
      metadata = [];
      for (const part of metadataOf(survey.table)) {
        metadata.push({ locator: await sender.send(part), offset: 0, size: part.length });
      }
      await sender.settle();
    }

    try {
      await intake.readUnread(previous?.table);
      previous?.forgetFiles();
      const { wellUsed, sparse } = sortByUse(survey.table);
      await sender.adopt(wellUsed);
      await doWithout(sparse);
      const name = options.name ?? `${defaultName([source])} ${toTheSecond(formatTime(Date.now()))}`.trim();
      const save = () => saveRecord(session, plan, name, manifestOf(survey.table, metadata, writer.signed));
      const collection = await recordOf(session, await writer.save(save, doWithout, signal));
      const { readFiles, readBytes } = intake;
      const changedWhileRead = [...intake.changedWhileRead].map(pathText);
      return { ...summarize(plan), collection, changedWhileRead, readFiles, readBytes, sentBytes: writer.sentBytes };
    } finally {
      await sender.close();
    }
  });
}

/** As `collections.create`, which would hold several copies of a manifest of tens of megabytes, and get one back. */
async function saveRecord(
  { catalog }: Session,
  { attributes, survey }: Plan,
  name: string,
  manifest: Iterable<string>,
) {
  const properties = { ...attributes.properties, incomplete: survey.leftOut.size > 0 || undefined };
  const opening = JSON.stringify({ collection: { ...attributes, name, properties, manifest_text: "" } }).slice(0, -3);
  const lines = Array.from(manifest, (line) => Buffer.from(JSON.stringify(line)).subarray(1, -1));
  const { uuid } = await catalog.call<{ uuid: string }>("POST", "/arvados/v1/collections", {
    query: { ensure_unique_name: !attributes.name, select: ["uuid"] },
    headers: { "content-type": "application/json" },
    body: Buffer.concat([Buffer.from(opening), ...lines, Buffer.from('"}}')]),
  });
  return uuid;
}

async function recordOf({ collections }: Session, uuid: string): Promise<CollectionRecord> {
  const { items } = await collections.list({ filters: [["uuid", "=", uuid]], include_trash: true, count: "none" });
  return items[0] ?? collections.get(uuid);
}
