import { z } from "zod";
import { parseDuration } from "../base/time.js";
import { normalizeUrl } from "../base/url.js";
import { MAX_REPLICATION } from "../format/api/records.js";
import { MAX_LIST_ENTRIES } from "../format/wire/work-lists.js";
import { filePath, type Surroundings, secret } from "./located-values.js";
import { retentionSchema } from "./retention.js";
import { byteSize, duration, flag, integer, oneOf, scalar, text } from "./values.js";
import { volumeSchema } from "./volumes.js";

const optionalUrl = scalar((value) => (value === "" || value === "-" ? "" : normalizeUrl(value))).default("");

const service = z
  .object({
    InternalURLs: z
      .record(scalar(normalizeUrl), z.object({ Rendezvous: text.default(""), ListenURL: optionalUrl }))
      .default({}),
    ExternalURL: optionalUrl,
  })
  .prefault({});

const fraction = scalar((value) => {
  if (/^(?:0|0?\.\d+|1(?:\.0+)?)$/.test(value.trim())) return Number(value);
  throw new Error("must be a number from 0 to 1, such as 0.5");
});

/** A higher limit loses nothing by being lowered: what is left out of a list waits for the next pass. */
const listLimit = integer(0)
  .default(100_000)
  .transform((entries) => Math.min(entries, MAX_LIST_ENTRIES));

const names = z.record(z.string(), z.unknown()).default({});

/** An Arvados config is in /etc/arvados, and /etc is no place for data. */
const defaultDataDir = ({ folder }: Surroundings) =>
  /^\/etc(?:\/|$)/.test(folder) ? "/var/lib/keepsweep" : "keepsweep-data";

function collectionsSchema(surroundings: Surroundings) {
  return z.object({
    BlobSigningKey: secret(surroundings).default(""),
    BlobSigning: flag.default(true),
    BlobSigningTTL: duration(1000).prefault("336h"),
    BlobTrash: flag.default(true),
    BlobTrashLifetime: duration().prefault("336h"),
    BlobTrashCheckInterval: duration().prefault("24h"),
    BlobTrashConcurrency: integer(0, 1024).default(4),
    BlobDeleteConcurrency: integer(0, 1024).default(4),
    BlobReplicateConcurrency: integer(0, 1024).default(4),
    BlobMissingReport: filePath(surroundings).default(""),
    BalancePeriod: duration().prefault("6h"),
    BalanceTimeout: duration(1).prefault("6h"),
    BalancePullLimit: listLimit,
    BalanceTrashLimit: listLimit,
    BalanceUpdateLimit: integer(0).default(100_000),
    DefaultReplication: integer(1, MAX_REPLICATION).default(2),
    DefaultTrashLifetime: duration().prefault("336h"),
    TrashSweepInterval: duration().prefault("60s"),
    CollectionVersioning: flag.default(true),
    // Negative: idleness never makes a version.
    PreserveVersionIfIdle: scalar((value) => (value.trim().startsWith("-") ? -1 : parseDuration(value))).prefault(
      "10s",
    ),
    ManagedProperties: names,
    ForwardSlashNameSubstitution: text.default(""),
  });
}

function keepsweepSchema(surroundings: Surroundings) {
  return z.strictObject({
    DataDir: filePath(surroundings).refine(Boolean, "must name a folder").prefault(defaultDataDir(surroundings)),
    Catalog: oneOf("level", "postgresql", "arvados").default("level"),
    Fsync: flag.default(true),
    VerifyTokens: flag.default(true),
    DefaultHash: oneOf("sha256", "md5").default("sha256"),
    PreviousBlobSigningKeys: z.array(secret(surroundings)).max(8).default([]),
    TrustedCertificate: filePath(surroundings).default(""),
    HoldTrashFraction: fraction.default(0.5),
    HoldTrashBlocks: integer(0).default(10_000),
    NearlyFull: fraction.default(0.9),
    // 0 is off.
    EmptyTrashAbove: fraction.default(0),
    EmptyTrashDownTo: fraction.default(0.8),
    DownGracePeriod: duration().prefault("1h"),
    RecoveryPeriod: duration().prefault("365d"),
    BalanceMemory: byteSize.prefault("4MiB"),
    ScrubInterval: duration().prefault("30d"),
    // For each keepstore. 0 is unlimited.
    ScrubBytesPerSecond: byteSize.prefault("32MiB"),
    PullBytesPerSecond: byteSize.prefault("256MiB"),
    TrashBlocksPerSecond: integer(0).default(0),
    DeleteBlocksPerSecond: integer(0).default(0),
    Retention: retentionSchema(surroundings).prefault({}),
  });
}

/** One cluster of an Arvados `config.yml`. Durations come out in milliseconds, and paths absolute. */
export function clusterSchema(surroundings: Surroundings) {
  const token = secret(surroundings).refine(
    (value) => /^[!-~]*$/.test(value),
    "holds a space or an unusual character, which no request could carry: use letters and digits",
  );
  return z.object({
    SystemRootToken: token.refine(Boolean, "is required: set it to a long random string"),
    ManagementToken: token.default(""),
    Collections: collectionsSchema(surroundings).prefault({}),
    Services: z
      .object({
        Controller: service,
        Keepbalance: service,
        Keepstore: service,
        RailsAPI: z.object({ InternalURLs: names }).prefault({}),
      })
      .prefault({}),
    API: z.object({ DisabledAPIs: names, VocabularyPath: text.default("") }).prefault({}),
    AuditLogs: z.object({ MaxDeleteBatch: integer(0).default(0) }).prefault({}),
    StorageClasses: z
      .record(z.string(), z.object({ Default: flag.default(false), Priority: scalar(Number).pipe(z.int()).default(0) }))
      .default({}),
    Volumes: z.record(z.string(), volumeSchema).default({}),
    PostgreSQL: z
      .object({
        Connection: z.record(z.string(), secret(surroundings)).default({}),
        ConnectionPool: integer(1, 1000).default(32),
      })
      .prefault({}),
    TLS: z
      .object({
        Certificate: filePath(surroundings).default(""),
        Key: filePath(surroundings).default(""),
        Insecure: flag.default(false),
      })
      .prefault({}),
    SystemLogs: z
      .object({ LogLevel: oneOf("trace", "debug", "info", "warn", "warning", "error", "fatal").default("info") })
      .prefault({}),
    Keepsweep: keepsweepSchema(surroundings).prefault({}),
  });
}

export type ClusterSettings = z.output<ReturnType<typeof clusterSchema>>;
