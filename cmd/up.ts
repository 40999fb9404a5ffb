import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { type Config, catalogUrls, loadConfig } from "../src/config/config.js";
import { localConfigPath } from "../src/config/local.js";
import { replaceFile } from "../src/service/disk.js";
import { startCluster } from "./cli/cluster.js";
import { runtimeFor, serve } from "./cli/daemon.js";
import { define } from "./cli/define.js";
import { DEFAULT_PORTS, writeLocalConfig } from "./cli/local-cluster.js";
import { remark, table } from "./cli/output.js";

interface Flags {
  readonly config?: string;
  readonly port?: number;
}

export function register(program: Command): void {
  define(program, "up", "Run every service of a config here. Without one, make a local cluster.", "keepsweep up")
    .option("--config <file>", "the cluster's config")
    .option(
      "--port <port>",
      "for a new local cluster: the catalog's port; the others are 1, 7 and 8 above it",
      parsePort,
    )
    .action(async (flags: Flags) => {
      const path = flags.config ?? (await ensureLocalConfig(flags));
      const runtime = runtimeFor(loadConfig(path));
      await serve(runtime, async () => {
        const envFile = flags.config ? undefined : await writeEnvFile(runtime.config, path);
        const cluster = await startCluster(runtime);
        for (const line of welcome(runtime.config, path, envFile)) console.log(line);
        return cluster;
      });
    });
}

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65_527) return Number(text);
  throw new InvalidArgumentError("It must be a number from 1 to 65527.");
}

async function ensureLocalConfig({ port }: Flags): Promise<string> {
  const path = localConfigPath();
  if (existsSync(path)) {
    if (port) remark(`The local cluster exists, so --port is ignored: its addresses are in ${path}.`);
    return path;
  }
  const shift = (usual: number) => usual - DEFAULT_PORTS.catalog + (port ?? DEFAULT_PORTS.catalog);
  const { catalog, balancer, keepstores } = DEFAULT_PORTS;
  await writeLocalConfig(path, {
    ports: { catalog: shift(catalog), balancer: shift(balancer), keepstores: keepstores.map(shift) },
  });
  return path;
}

const shellWord = (text: string) => (/^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/** The token goes into a private file rather than onto the screen, which may be a log. */
async function writeEnvFile(config: Config, configPath: string): Promise<string | undefined> {
  const path = join(dirname(configPath), "env");
  const variables = { KEEPSWEEP_URL: catalogUrls(config)[0] ?? "", KEEPSWEEP_TOKEN: config.SystemRootToken };
  const lines = Object.entries(variables).map(([name, value]) => `export ${name}=${shellWord(value)}\n`);
  // A full disk must not keep the cluster that could free it from starting.
  return replaceFile(path, lines.join("")).then(
    () => path,
    () => undefined,
  );
}

function* welcome(config: Config, path: string, envFile: string | undefined): Generator<string> {
  const addresses = (name: string, service: keyof Config["Services"]) =>
    Object.keys(config.Services[service].InternalURLs).map((url) => [`  ${name}`, url]);
  const flag = envFile ? "" : ` --config ${shellWord(path)}`;
  yield `Keepsweep cluster ${config.ClusterID} is up. Ctrl-C stops it.`;
  yield* table([
    ...addresses("catalog", "Controller"),
    ...addresses("balancer", "Keepbalance"),
    ...addresses("keepstore", "Keepstore"),
    ["  config", path],
  ]);
  yield "\nIn another terminal, try:";
  for (const command of ["put README.md", "ls", "status"]) yield `  keepsweep ${command}${flag}`;
  if (envFile) yield `  . ${shellWord(envFile)}    # sets KEEPSWEEP_TOKEN, for curl`;
}
