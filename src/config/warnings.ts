import { safetyMarginMs } from "../format/block/signature.js";
import { type Config, defaultClasses, volumesOf } from "./config.js";
import { limitsCuttingKeep } from "./policy-warnings.js";
import { unsupportedDriver } from "./volumes.js";

/** What follows from a valid config that its author may not have meant. */

const MIN_SECRET_CHARS = 32;

interface FreedSpace {
  /** Why space is never freed, or null. */
  readonly never: string | null;
  readonly total_ms: number | null;
  readonly steps: readonly { readonly setting: string; readonly ms: number; readonly meaning: string }[];
}

const step = (setting: string, ms: number, meaning: string) => ({ setting, ms, meaning });

/** The longest waits from the end of a block's protection until it is off the volumes. Buckets may keep trash for longer. */
export function stepsToDeletion(
  { Collections: settings }: Config,
  stayInBucketsMs: number[],
): Omit<FreedSpace, "total_ms"> {
  const sweeping = settings.BlobTrashLifetime > 0 ? (["BlobDeleteConcurrency", "BlobTrashCheckInterval"] as const) : [];
  const off = (["BlobTrash", "BlobTrashConcurrency", ...sweeping, "BalanceTrashLimit"] as const).find(
    (key) => !settings[key],
  );
  const plain = (key: keyof typeof settings, meaning: string) => step(key, Number(settings[key]), meaning);
  const longer = settings.BalanceTimeout > settings.BalancePeriod ? "BalanceTimeout" : "BalancePeriod";
  const inTrashMs = Math.max(settings.BlobTrashLifetime, ...stayInBucketsMs);
  const inTrash = [
    step(
      inTrashMs > settings.BlobTrashLifetime ? "2 x RaceWindow" : "BlobTrashLifetime",
      inTrashMs,
      "they are in the trash",
    ),
    plain("BlobTrashCheckInterval", "until the keepstore's next sweep"),
  ];
  const steps = [
    plain(longer, "until the next pass begins"),
    plain("BalanceTimeout", "the longest that pass may take"),
    ...(inTrashMs > 0 ? inTrash : []),
  ];
  return { never: off ? `Collections.${off} is ${settings[off]}` : null, steps };
}

/** The longest wait from a collection's delete until its blocks are off the volumes. */
export function timeToFreedSpace(config: Config, stayInBucketsMs: number[]): FreedSpace {
  const { DefaultTrashLifetime, TrashSweepInterval, BlobSigningTTL } = config.Collections;
  const { never: off, steps: last } = stepsToDeletion(config, stayInBucketsMs);
  const never =
    off ??
    (config.Collections.BalancePeriod === 0 ? "Collections.BalancePeriod is 0, so no pass runs by itself" : null);
  if (never) return { never, total_ms: null, steps: [] };
  const steps = [
    step("DefaultTrashLifetime", DefaultTrashLifetime, "the collection is in the trash"),
    step("TrashSweepInterval", TrashSweepInterval, "until the catalog's next sweep"),
    step("BlobSigningTTL", BlobSigningTTL, "signatures for its blocks may be in use"),
    step("(margin)", safetyMarginMs(BlobSigningTTL), "for clock skew and commits in flight"),
    ...last,
  ];
  return { never: null, total_ms: steps.reduce((sum, { ms }) => sum + ms, 0), steps };
}

export function configWarnings(config: Config): string[] {
  const { Collections, Keepsweep, Services, Volumes } = config;
  const room = (name: string) =>
    Volumes.filter((volume) => !volume.ReadOnly && volume.StorageClasses.includes(name)).reduce(
      (sum, volume) => sum + volume.Replication,
      0,
    );
  const isShort = (secret: string) => secret !== "" && secret.length < MIN_SECRET_CHARS;
  const secrets = { SystemRootToken: config.SystemRootToken, BlobSigningKey: Collections.BlobSigningKey };
  return [
    ...Object.entries(Services).map(
      ([name, { InternalURLs }]) =>
        Object.keys(InternalURLs).length === 0 && `Services.${name} has no InternalURLs, so it can't be started.`,
    ),
    ...config.keepstores.map(
      ({ url }) => volumesOf(config, url).length === 0 && `Keepstore ${url} has no volume, so it won't start.`,
    ),
    ...defaultClasses(config).map(
      (name) =>
        room(name) < Collections.DefaultReplication &&
        `DefaultReplication is ${Collections.DefaultReplication}, and the writable volumes of class ${name} count for ${room(name)}: writes will fail.`,
    ),
    ...Object.entries(secrets).map(
      ([name, secret]) =>
        isShort(secret) && `${name} has under ${MIN_SECRET_CHARS} characters: use a longer random one.`,
    ),
    ...Volumes.map((volume) => volume.Driver === "Azure" && `${unsupportedDriver(volume)}.`),
    ...Object.entries(Keepsweep.Retention.Categories).flatMap(([name, policy]) => [
      ...Array.from(
        limitsCuttingKeep(policy),
        ([key, problem]) => `Keepsweep.Retention.Categories.${name}.${key}: ${problem}.`,
      ),
      ...(policy.storage_classes ?? []).map(
        (one) =>
          !Object.hasOwn(config.StorageClasses, one) &&
          `The category ${name} names the storage class ${one}, which is ignored: add it to StorageClasses.`,
      ),
    ]),
    config.isArvadosSite &&
      Keepsweep.Catalog !== "arvados" &&
      "This is an Arvados site's config: run the keepstore and the balancer with --catalog arvados.",
    !config.ManagementToken && "There is no ManagementToken, so /metrics and /_health/ping refuse everyone.",
    !Collections.BlobSigning && "BlobSigning is false: anyone who knows a block's hash can read it.",
    !Keepsweep.VerifyTokens && "VerifyTokens is false: anyone who can reach a keepstore can write to it.",
    !Keepsweep.Fsync && "Fsync is false: a power cut can lose writes that were acknowledged.",
    config.TLS.Insecure && "TLS.Insecure is true: the services don't check each other's certificates.",
    Collections.BlobTrashLifetime === 0 && "BlobTrashLifetime is 0: a block that is trashed can't be recovered.",
  ].filter((warning) => typeof warning === "string");
}
