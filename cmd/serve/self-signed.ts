import { X509Certificate } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { isIP } from "node:net";
import { dirname, join, relative } from "node:path";
import { type Document, isMap, isScalar, parseDocument, visit, YAMLMap } from "yaml";
import type { Config } from "../../src/config/config.js";
import { certificate } from "../../src/service/http/server.js";
import { replaceFile } from "../../src/service/storage/disk.js";

/** What `up --tls` does to a cluster. */

const DAY_MS = 24 * 3_600_000;
/** The longest that macOS accepts. */
const VALID_DAYS = 825;
const RENEW_DAYS = 30;

const ownFile = (config: Config, name: "cert.pem" | "key.pem") => join(config.Keepsweep.DataDir, "tls", name);

function addressesOf({ Services }: Config): string[] {
  const ofService = ({ InternalURLs, ExternalURL }: Config["Services"]["Controller"]) => [
    ExternalURL,
    ...Object.entries(InternalURLs).flatMap(([url, { ListenURL }]) => [url, ListenURL]),
  ];
  return Object.values(Services).flatMap(ofService).filter(Boolean);
}

/**
 * The text of a config with every service on https and, unless it has a certificate, with a self-signed one that its
 * daemons and commands trust. Comments stay, and so do the keepstores' UUIDs.
 */
export function withTls(text: string, config: Config, configPath: string): string {
  // Every value stays the text that it was.
  const document = parseDocument(text, { schema: "failsafe" });
  const section = (...keys: string[]) => sectionOf(document, ["Clusters", config.ClusterID, ...keys]);
  const plain = (node: unknown) => {
    const value = isScalar(node) ? String(node.value) : "";
    return value.startsWith("http:") && URL.canParse(value) ? `${new URL(value).origin}/` : "";
  };
  const keepstores = section("Services", "Keepstore", "InternalURLs");
  for (const entry of keepstores.items) {
    const { url, uuid } = config.keepstores.find((keepstore) => keepstore.url === plain(entry.key)) ?? {};
    if (!url || config.Services.Keepstore.InternalURLs[url]?.Rendezvous) continue;
    // Without this value a keepstore is named after its address.
    if (!isMap(entry.value)) entry.value = new YAMLMap();
    put(entry.value as YAMLMap, "Rendezvous", uuid?.slice(-15));
  }
  const addresses = addressesOf(config);
  for (const part of [section("Services"), section("Volumes")]) {
    visit(part, {
      Scalar(_, node) {
        if (addresses.includes(plain(node))) node.value = plain(node).replace("http:", "https:");
      },
    });
  }
  if (!config.TLS.Certificate) {
    const near = (name: "cert.pem" | "key.pem") => relative(dirname(configPath), ownFile(config, name));
    put(section("TLS"), "Certificate", near("cert.pem"));
    put(section("TLS"), "Key", near("key.pem"));
    put(section("Keepsweep"), "TrustedCertificate", near("cert.pem"));
  }
  return document.toString();
}

const entryOf = (map: YAMLMap, key: string) =>
  map.items.find((item) => String(item.key).toLowerCase() === key.toLowerCase());

const put = (map: YAMLMap, key: string, value: unknown) => map.set(entryOf(map, key)?.key ?? key, value);

/** Finds a section in any letter case, or adds it. */
function sectionOf(document: Document, keys: string[]): YAMLMap {
  return keys.reduce((parent, key) => {
    if (!isMap(entryOf(parent, key)?.value)) put(parent, key, new YAMLMap());
    return entryOf(parent, key)?.value as YAMLMap;
  }, document.contents as YAMLMap);
}

/** Makes the self-signed certificate that a config names, if it is missing, near its end, or lacks one of the hosts. */
export async function renewCertificate(config: Config, nowMs: number): Promise<void> {
  const [certPath, keyPath] = [ownFile(config, "cert.pem"), ownFile(config, "key.pem")];
  if (config.TLS.Certificate !== certPath || config.TLS.Key !== keyPath) return;
  const named = addressesOf(config).map((url) => new URL(url).hostname.replace(/^\[|\]$/g, ""));
  const hosts = [...new Set(["localhost", "127.0.0.1", ...named])];
  if (stillServes(config, hosts, nowMs)) return;
  const { generate } = await import("selfsigned");
  const altNames = hosts.map((host) =>
    isIP(host) ? { type: 7 as const, ip: host } : { type: 2 as const, value: host },
  );
  const pair = await generate([{ name: "commonName", value: `Keepsweep ${config.ClusterID}` }], {
    keyType: "ec",
    algorithm: "sha256",
    notBeforeDate: new Date(nowMs - DAY_MS),
    notAfterDate: new Date(nowMs + (VALID_DAYS - 1) * DAY_MS),
    extensions: [
      // Trusting it must not mean trusting whatever its key might sign.
      { name: "basicConstraints", cA: false, critical: true },
      { name: "extKeyUsage", serverAuth: true },
      { name: "subjectAltName", altNames },
    ],
  });
  await mkdir(dirname(keyPath), { recursive: true, mode: 0o700 });
  await replaceFile(keyPath, pair.private, 0o600);
  await replaceFile(certPath, pair.cert, 0o644);
}

function stillServes(config: Config, hosts: string[], nowMs: number): boolean {
  try {
    const found = new X509Certificate(certificate(config).cert);
    const covers = (host: string) => (isIP(host) ? found.checkIP(host) : found.checkHost(host));
    return Date.parse(found.validTo) > nowMs + RENEW_DAYS * DAY_MS && hosts.every(covers);
  } catch {
    return false;
  }
}
