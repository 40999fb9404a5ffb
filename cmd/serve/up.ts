import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { type Command, InvalidArgumentError } from "commander";
import { KeepsweepError } from "../../src/base/error.js";
import { type Config, catalogUrls, loadConfig, readConfigText } from "../../src/config/config.js";
import { localConfigPath } from "../../src/config/local.js";
import { inspectConfig } from "../../src/config/slips/inspect.js";
import { replaceFile } from "../../src/service/storage/disk.js";
import { define } from "../cli/define.js";
import { remark, table } from "../cli/output.js";
import { startCluster } from "./cluster.js";
import { runtimeFor, serve } from "./daemon.js";
import { DEFAULT_PORTS, writeLocalConfig } from "./local-cluster.js";
import { renewCertificate, withTls } from "./self-signed.js";

interface Flags {
  readonly config?: string;
  readonly port?: number;
  readonly tls?: boolean;
}

export function register(program: Command): void {
  define(program, "up", "Run every service of a config here. Without one, make a local cluster.", "keepsweep up")
    .option("--config <file>", "the cluster's config")
    .option(
      "--port <port>",
      "for a new local cluster: the catalog's port; the others are 1, 7 and 8 above it",
      parsePort,
    )
    .option("--tls", "serve https with a self-signed certificate, and print the variables for Arvados clients")
    .action(async (flags: Flags) => {
      const path = flags.config ?? (await ensureLocalConfig(flags));
      const text = readConfigText(path);
      const { config: given, slips } = inspectConfig(path, text);
      const runtime = { ...runtimeFor(await prepareConfig(path, text, given, flags)), slips };
      await serve(runtime, async () => {
        const envFile = flags.config ? undefined : await writeEnvFile(runtime.config, path);
        const cluster = await startCluster(runtime);
        for (const line of welcome(runtime.config, path, envFile)) console.log(line);
        if (flags.tls) for (const line of tlsWelcome(runtime.config, flags)) console.log(line);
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

/** The local cluster's file is rewritten, since commands find their way by it. An operator's own file never is. */
async function prepareConfig(path: string, text: string, given: Config, flags: Flags): Promise<Config> {
  if (flags.tls && (given.isArvadosSite || given.Keepsweep.Catalog === "arvados")) {
    throw new KeepsweepError("invalid", "--tls would change the addresses of an Arvados site: leave it out");
  }
  const secured = flags.tls ? withTls(text, given, path) : text;
  const config = flags.tls ? loadConfig(path, secured) : given;
  await renewCertificate(config, Date.now());
  if (!flags.config && !isDeepStrictEqual(config, given)) await replaceFile(path, secured);
  return config;
}

const shellWord = (text: string) => (/^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

const exportLines = (variables: Record<string, string>) =>
  Object.entries(variables).map(([name, value]) => `export ${name}=${shellWord(value)}`);

function ownVariables(config: Config): Record<string, string> {
  const trusted = config.Keepsweep.TrustedCertificate;
  const variables = { KEEPSWEEP_URL: catalogUrls(config)[0] ?? "", KEEPSWEEP_TOKEN: config.SystemRootToken };
  return trusted ? { ...variables, KEEPSWEEP_CA_FILE: trusted } : variables;
}

/** None without https, which those clients insist on. */
function arvadosVariables(config: Config): Record<string, string> {
  const url = config.Services.Controller.ExternalURL || catalogUrls(config)[0];
  if (!url?.startsWith("https:")) return {};
  const variables = { ARVADOS_API_HOST: new URL(url).host, ARVADOS_API_TOKEN: config.SystemRootToken };
  return config.Keepsweep.TrustedCertificate ? { ...variables, ARVADOS_API_HOST_INSECURE: "1" } : variables;
}

function* tlsWelcome(config: Config, flags: Flags): Generator<string> {
  if (flags.config) {
    yield "\nThe config was not changed, so give commands these in place of --config:";
    yield* exportLines(ownVariables(config));
  }
  const md5 = config.Keepsweep.DefaultHash === "md5" ? "" : ", which read only what was put with --hash md5";
  yield `\nFor Arvados clients${md5}:`;
  yield* exportLines(arvadosVariables(config));
}

/** The token goes into a private file rather than onto the screen, which may be a log. */
async function writeEnvFile(config: Config, configPath: string): Promise<string | undefined> {
  const path = join(dirname(configPath), "env");
  const lines = exportLines({ ...ownVariables(config), ...arvadosVariables(config) });
  // A full disk must not keep the cluster that could free it from starting.
  return replaceFile(path, `${lines.join("\n")}\n`).then(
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
  yield `  keepsweep console${flag}    # prints a link that signs you in to the web console`;
  if (envFile) yield `  . ${shellWord(envFile)}    # sets KEEPSWEEP_TOKEN, for curl`;
}
