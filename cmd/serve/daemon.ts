import { existsSync } from "node:fs";
import { type Command, Option } from "commander";
import { systemClock } from "../../src/base/clock.js";
import { KeepsweepError } from "../../src/base/error.js";
import { normalizeUrl } from "../../src/base/url.js";
import type { Config } from "../../src/config/config.js";
import { localConfigPath } from "../../src/config/local.js";
import { inspectConfig } from "../../src/config/slips/inspect.js";
import { secureRandom } from "../../src/format/api/uuid.js";
import { createLogger } from "../../src/service/log.js";
import type { Daemon, Runtime } from "../../src/service/runtime.js";
import { define, parsedBy } from "../cli/define.js";

const ARVADOS_CONFIG = "/etc/arvados/config.yml";

export interface DaemonFlags {
  readonly config?: string;
  readonly url?: string;
  readonly catalog?: "arvados";
}

/** A flag, because Arvados's own config check fails on a `Keepsweep` section in the site's file. */
export const catalogOption = () =>
  new Option("--catalog <kind>", "take the config to say Keepsweep.Catalog: arvados").choices(["arvados"]);

export function withCatalogFlag(config: Config, { catalog }: DaemonFlags): Config {
  return catalog ? { ...config, Keepsweep: { ...config.Keepsweep, Catalog: catalog } } : config;
}

export function defineDaemon(parent: Command, name: string, description: string, example: string): Command {
  return define(parent, name, description, example)
    .option("--config <file>", "the cluster's config (or KEEPSWEEP_CONFIG, or ARVADOS_CONFIG)")
    .option(
      "--url <url>",
      "which of the config's InternalURLs this is (or ARVADOS_SERVICE_INTERNAL_URL)",
      parsedBy(normalizeUrl),
    );
}

export function daemonRuntime(flags: DaemonFlags): Runtime {
  const named = flags.config || process.env.KEEPSWEEP_CONFIG || process.env.ARVADOS_CONFIG;
  const path = named || [ARVADOS_CONFIG, localConfigPath()].find((candidate) => existsSync(candidate));
  if (!path) {
    throw new KeepsweepError("invalid", "no config: give --config FILE, or run `keepsweep up` to make a local cluster");
  }
  const { config, slips } = inspectConfig(path === "-" ? "/dev/stdin" : path);
  return { ...runtimeFor(withCatalogFlag(config, flags)), slips };
}

export function runtimeFor(config: Config, log = createLogger(config.SystemLogs.LogLevel)): Runtime {
  return { config, clock: systemClock, random: secureRandom, log };
}

export function ownUrl(config: Config, service: keyof Config["Services"], flags: DaemonFlags): string {
  const urls = Object.keys(config.Services[service].InternalURLs);
  const fromEnv = process.env.ARVADOS_SERVICE_INTERNAL_URL;
  const url = flags.url ?? (fromEnv ? normalizeUrl(fromEnv) : urls.length === 1 ? urls[0] : undefined);
  if (url && urls.includes(url)) return url;
  if (urls.length === 0) {
    throw new KeepsweepError(
      "invalid",
      `the config has no address for this daemon: add Services.${service}.InternalURLs`,
    );
  }
  const problem = url
    ? `${url} is not in Services.${service}.InternalURLs`
    : "the config has several addresses for this daemon";
  throw new KeepsweepError(
    "invalid",
    `${problem}: set --url or ARVADOS_SERVICE_INTERNAL_URL to one of ${urls.join(", ")}`,
  );
}

/** Serves until SIGINT or SIGTERM, then stops gracefully. A second signal ends the process at once. */
export async function serve(
  { log, slips }: Runtime,
  start: () => Promise<Daemon & { runNow?: () => Promise<unknown> }>,
): Promise<void> {
  let daemon: Awaited<ReturnType<typeof start>> | undefined;
  // Without a listener, SIGUSR1 would open Node's debugger.
  process.on("SIGUSR1", () =>
    daemon?.runNow?.().catch((error) => log.error({ error: String(error) }, "no pass was run")),
  );
  const signalled = new Promise<string>((resolve) => {
    const onSignal = (name: string) => {
      process.off("SIGINT", onSignal).off("SIGTERM", onSignal);
      resolve(name);
    };
    process.on("SIGINT", onSignal).on("SIGTERM", onSignal);
  });
  // Before the start, since a slip may be why it fails.
  for (const slip of (await slips) ?? []) log.warn({ slip }, "the config may not do what you meant");
  daemon = await start();
  log.info({ url: daemon.url, pid: process.pid }, "listening");
  log.info({ signal: await signalled }, "stopping");
  await daemon.stop();
}
