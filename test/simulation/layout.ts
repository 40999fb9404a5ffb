import { type Config, parseConfig } from "../../src/config/config.js";
import { Dice } from "./dice.js";

export const TTL_MS = 60_000;
/** The shortest whose margin still covers the clocks' skew. */
export const SHORT_TTL_MS = 41_000;
export const MARGIN_MS = TTL_MS / 10;
/** Each clock is at most this far from true time, so that any two are within the margin. */
export const SKEW_MS = 2000;
export const RACE_WINDOW_MS = 4000;
export const ROOT_TOKEN = "root-token-of-the-simulation";
/** Retention expires collections of this category. */
export const SCRATCH = "scratch";
export const SCRATCH_AGE_MS = 15_000;

/** Seeds share layouts, because checking a config takes longer than a pass. */
const LAYOUTS = 199;
const configs = new Map<string, Config>();

/** `edited`: as an operator might leave it for a while, with shorter periods and other rules. */
export function configFor(seed: number, edited = false): Config {
  const name = `layout ${seed % LAYOUTS}`;
  if (!configs.has(name + edited)) {
    const all = settings(new Dice(name));
    if (edited) edit(all);
    configs.set(name + edited, parseConfig({ Clusters: { zzzzz: all } }, { folder: "/", env: {} }));
  }
  return configs.get(name + edited);
}

function edit({ Collections, Keepsweep }): void {
  Collections.BlobSigningTTL = `${SHORT_TTL_MS}ms`;
  Collections.BlobTrashLifetime = Collections.BlobTrashLifetime === "90s" ? "20s" : "0";
  Collections.DefaultTrashLifetime = "5s";
  Collections.CollectionVersioning = !Collections.CollectionVersioning;
  Keepsweep.Retention = { Categories: { [SCRATCH]: { max_age: "2s", max_count: 1 } } };
}

function settings(dice: Dice) {
  const urls = Array.from({ length: 2 + dice.below(3) }, (_, at) => `http://keep${at}.invalid/`);
  const plain = dice.chance(0.25);
  const hasArchive = !plain && dice.chance(0.35);
  const directory = (name: string) => ({ Driver: "Directory", DriverParameters: { Root: `/${name}` } });
  const bucket = { Driver: "S3", DriverParameters: { Bucket: "keep", RaceWindow: `${RACE_WINDOW_MS}ms` } };
  const via = (hosts: string[]) => ({ AccessViaHosts: Object.fromEntries(hosts.map((url) => [url, {}])) });
  const two = () => via(dice.shuffle(urls).slice(0, 2));
  const extras = [
    { ...directory("second"), ...via([dice.pick(urls)]) },
    { ...directory("shared"), ...two() },
    { ...directory("mirrored"), ...via([dice.pick(urls)]), Replication: 2 },
    { ...directory("old"), ...via([dice.pick(urls)]), ReadOnly: true, AllowTrashWhenReadOnly: dice.chance(0.5) },
    { ...bucket, ...two(), Replication: dice.pick([1, 2]) },
    { ...bucket, ...two() },
  ];
  const volumes = [
    ...urls.map((url) => ({ ...directory("own"), ...via([url]) })),
    ...dice.shuffle(extras).slice(0, plain ? 0 : 1 + dice.below(2)),
  ];
  const classesOf = (at: number) =>
    at === 0
      ? { default: true, archive: true }
      : at === 1
        ? { default: true }
        : { [dice.pick(["default", "archive"])]: true };
  return {
    SystemRootToken: ROOT_TOKEN,
    Services: { Keepstore: { InternalURLs: Object.fromEntries(urls.map((url) => [url, {}])) } },
    StorageClasses: { default: { Default: true }, ...(hasArchive && { archive: {} }) },
    Volumes: Object.fromEntries(
      volumes.map((volume, at) => [
        `zzzzz-nyw5e-00000000000000${at}`,
        { ...volume, ...(hasArchive && { StorageClasses: classesOf(at) }) },
      ]),
    ),
    Collections: {
      BlobSigningKey: "signing-key-of-the-simulation",
      BlobSigningTTL: `${TTL_MS}ms`,
      BlobTrashLifetime: dice.pick(["0", "20s", "90s", "90s"]),
      BlobTrashCheckInterval: "30s",
      BalancePeriod: "30s",
      BalanceTimeout: "5m",
      DefaultTrashLifetime: dice.pick(["0", "10s", "80s"]),
      CollectionVersioning: dice.chance(0.4),
      PreserveVersionIfIdle: "10s",
    },
    Keepsweep: {
      DownGracePeriod: dice.pick(["0", "30s"]),
      HoldTrashBlocks: dice.pick([1, 10_000]),
      HoldTrashFraction: "0.3",
      ScrubBytesPerSecond: "0",
      // A slow list is still being worked off when the next pass begins.
      TrashBlocksPerSecond: dice.pick([0, 0, 1]),
      Retention: { Categories: { [SCRATCH]: { max_age: `${SCRATCH_AGE_MS}ms` } } },
    },
  };
}
