import { existsSync } from "node:fs";
import type { Command } from "commander";
import { KeepsweepError } from "../../src/base/error.js";
import { normalizeUrl } from "../../src/base/url.js";
import { localConfigPath } from "../../src/config/local.js";
import { readTextFile } from "../../src/config/text-file.js";
import { MAX_PEM_BYTES } from "../../src/service/http/connections.js";
import { type Call, Endpoint, openConnections, type TlsTrust } from "../../src/service/http/endpoint.js";
import { define, parsedBy } from "./define.js";

export interface ClientFlags {
  readonly url?: string;
  readonly token?: string;
  readonly config?: string;
  readonly caFile?: string;
  readonly json?: boolean;
}

export interface Connection {
  readonly url: string | string[];
  readonly token: string;
  readonly tls: TlsTrust;
}

/** A command that talks to a cluster, with the flags that all of them share. */
export function defineClient(parent: Command, usage: string, description: string, example: string): Command {
  return define(parent, usage, description, example)
    .option("--url <url>", "the catalog's address (or KEEPSWEEP_URL)", parsedBy(normalizeUrl))
    .option("--token <token>", "your token (or KEEPSWEEP_TOKEN)")
    .option("--config <file>", "take the address and the root token from this cluster config")
    .option("--ca-file <file>", "a certificate to trust (or KEEPSWEEP_CA_FILE)")
    .option("--json", "print the result as JSON");
}

/** Flags come first, then the environment, then the local cluster. */
export async function findConnection(flags: ClientFlags): Promise<Connection> {
  const env = flags.config ? {} : process.env;
  const url = flags.url ?? (env.KEEPSWEEP_URL ? normalizeUrl(env.KEEPSWEEP_URL) : undefined);
  const token = (flags.token ?? env.KEEPSWEEP_TOKEN)?.trim();
  const trust = (file = flags.caFile ?? env.KEEPSWEEP_CA_FILE) =>
    file ? [readTextFile(file, MAX_PEM_BYTES)] : undefined;
  if (token && !/^[!-~]+$/.test(token)) {
    throw new KeepsweepError("invalid", "the token holds a space or an unusual character: copy it again");
  }
  if (url && token) return { url, token, tls: { ca: trust() } };

  // Its libraries take longer to load than most commands take to run.
  const { catalogUrls, loadConfig } = await import("../../src/config/config.js");
  const path = flags.config ?? localConfigPath();
  const config = flags.config || existsSync(path) ? loadConfig(path) : undefined;
  // A config's root token goes only to that config's own catalog.
  if (!config || (url && !catalogUrls(config).includes(url))) {
    const remedy = url ? "set KEEPSWEEP_TOKEN" : "run `keepsweep up`, or set KEEPSWEEP_URL and KEEPSWEEP_TOKEN";
    throw new KeepsweepError("invalid", `${url ? `no token for ${url}` : "no cluster found"}: ${remedy}`);
  }
  return {
    url: url ?? catalogUrls(config),
    token: token || config.SystemRootToken,
    tls: { ca: trust() ?? trust(config.Keepsweep.TrustedCertificate), insecure: config.TLS.Insecure },
  };
}

/** Runs `work` against the catalog's HTTP API. */
export async function withCatalog<T>(flags: ClientFlags, work: (catalog: Endpoint) => Promise<T>): Promise<T> {
  const { url, token, tls } = await findConnection(flags);
  const connections = openConnections(tls);
  try {
    return await work(new Endpoint(url, token, connections));
  } finally {
    await connections.destroy();
  }
}

/** One request to the catalog, and its JSON reply. */
export function askCatalog<T>(flags: ClientFlags, method: string, path: string, call?: Call): Promise<T> {
  return withCatalog(flags, (catalog) => catalog.json<T>(method, path, call));
}

/** One of our routes. Its parts may be someone's text. */
export const route = (...parts: string[]) => `/keepsweep/v1/${parts.map(encodeURIComponent).join("/")}`;
