import type { Command } from "commander";
import { formatCount } from "../../src/base/bytes.js";
import { KeepsweepError } from "../../src/base/error.js";
import { durationInWords, formatDuration } from "../../src/base/time.js";
import { catalogObjection } from "../../src/catalog/settings.js";
import type { Config } from "../../src/config/config.js";
import { localConfigPath } from "../../src/config/local.js";
import { inspectConfig } from "../../src/config/slips/inspect.js";
import { readTextFile } from "../../src/config/text-file.js";
import { unsupportedDriver } from "../../src/config/volumes.js";
import { configWarnings, timeToFreedSpace } from "../../src/config/warnings.js";
import { Timing } from "../../src/keepstore/volumes/s3/timing.js";
import { MAX_PEM_BYTES } from "../../src/service/http/connections.js";
import { certificate } from "../../src/service/http/server.js";
import { clientOptions } from "../../src/service/storage/postgres.js";
import { define } from "../cli/define.js";
import { report, table } from "../cli/output.js";
import { catalogOption, type DaemonFlags, withCatalogFlag } from "../serve/daemon.js";

export function register(program: Command): void {
  const example = "keepsweep config check --config /etc/keepsweep/config.yml";
  const config = define(program, "config", "Work with a config file.", example);
  define(config, "check", "Validate a config, and print the longest time from a delete to freed space.", example)
    .argument("[file]", "the config; by default the local cluster's")
    .option("--config <file>", "the same, as the daemons take it")
    .addOption(catalogOption())
    .option("--strict", "fail on a slip: a line that loads, but is ignored or likely to be misread")
    .option("--json", "print the result as JSON")
    .action(async (given: string | undefined, flags: DaemonFlags & { json?: boolean; strict?: boolean }) => {
      const file = given ?? flags.config ?? localConfigPath();
      const inspected = inspectConfig(file);
      const [loaded, slips] = [withCatalogFlag(inspected.config, flags), await inspected.slips];
      refuseWhatDaemonsWould(loaded);
      const result = {
        file,
        slips,
        warnings: [...slips, ...configWarnings(loaded)],
        freed_space: timeToFreedSpace(loaded, stayInBucketsMs(loaded)),
      };
      report(flags, result, function* ({ warnings, freed_space: { never, steps, total_ms } }) {
        yield `${file} is valid${slips.length > 0 ? `, but has ${formatCount(slips.length, "slip")}` : ""}.`;
        for (const warning of warnings) yield `Warning: ${warning}`;
        if (total_ms === null) return yield `A delete never frees space: ${never}.`;
        yield `A delete frees space within ${formatDuration(total_ms)}, unless a pass is held, paused or at its limit:`;
        yield* table(steps.map(({ ms, setting, meaning }) => ["", durationInWords(ms), setting, meaning]));
      });
      if (flags.strict && slips.length > 0) {
        throw new KeepsweepError(
          "invalid",
          `${file} has ${formatCount(slips.length, "slip")}: correct the lines above`,
        );
      }
    });
}

/** What the daemons check as they start, short of connecting to anything. */
function refuseWhatDaemonsWould(config: Config): void {
  const { Keepsweep, PostgreSQL, Services } = config;
  const azure = config.Volumes.find(({ Driver }) => Driver === "Azure");
  const objection =
    Keepsweep.Catalog === "arvados" ? undefined : (catalogObjection(config) ?? (azure && unsupportedDriver(azure)));
  if (objection) throw new KeepsweepError("invalid", objection);
  if (Keepsweep.Catalog !== "level") clientOptions(PostgreSQL.Connection);
  if (Keepsweep.TrustedCertificate) readTextFile(Keepsweep.TrustedCertificate, MAX_PEM_BYTES);
  const ours = [
    Services.Keepstore,
    Services.Keepbalance,
    ...(Keepsweep.Catalog === "arvados" ? [] : [Services.Controller]),
  ];
  const addresses = ours.flatMap(({ InternalURLs }) => Object.entries(InternalURLs));
  if (addresses.some(([url, { ListenURL }]) => (ListenURL || url).startsWith("https:"))) certificate(config);
}

function stayInBucketsMs({ Volumes, Collections }: Config): number[] {
  const lifetimes = {
    blobSigningTtlMs: Collections.BlobSigningTTL,
    blobTrashLifetimeMs: Collections.BlobTrashLifetime,
  };
  return Volumes.filter((volume) => volume.Driver === "S3").map(
    (volume) => new Timing({ ...lifetimes, raceWindowMs: volume.DriverParameters.RaceWindow }).trashLifetimeMs,
  );
}
