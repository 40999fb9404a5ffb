import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { dirname } from "node:path";
import { stringify } from "yaml";
import { randomText, secureRandom } from "../../src/format/api/uuid.js";
import { makeFolder, replaceFile } from "../../src/service/storage/disk.js";

export const DEFAULT_PORTS = { catalog: 25100, balancer: 25101, keepstores: [25107, 25108] };

export interface LocalCluster {
  readonly ports: typeof DEFAULT_PORTS;
  readonly collections?: object;
  readonly keepsweep?: object;
}

/** Writes the config of a new cluster on loopback, with fresh secrets. Its data will lie beside the file. */
export async function writeLocalConfig(path: string, { ports, collections, keepsweep }: LocalCluster): Promise<void> {
  const url = (port: number) => `http://127.0.0.1:${port}/`;
  const secret = () => randomText(50, secureRandom);
  const suffix = (at: number) => String(at).padStart(15, "0");
  const id = `x${randomText(4, secureRandom)}`;
  const volume = (port: number, at: number) => ({
    Driver: "Directory",
    DriverParameters: { Root: `volumes/${at}` },
    AccessViaHosts: { [url(port)]: {} },
  });
  const cluster = {
    SystemRootToken: secret(),
    ManagementToken: secret(),
    Collections: { BlobSigningKey: secret(), ...collections },
    Services: {
      Controller: { InternalURLs: { [url(ports.catalog)]: {} }, ExternalURL: url(ports.catalog) },
      Keepbalance: { InternalURLs: { [url(ports.balancer)]: {} } },
      Keepstore: {
        InternalURLs: Object.fromEntries(ports.keepstores.map((port, at) => [url(port), { Rendezvous: suffix(at) }])),
      },
    },
    Volumes: Object.fromEntries(ports.keepstores.map((port, at) => [`${id}-nyw5e-${suffix(at)}`, volume(port, at)])),
    Keepsweep: { DataDir: "data", ...keepsweep },
  };
  await makeFolder(dirname(path), 0o700);
  await replaceFile(
    path,
    `# A local Keepsweep cluster. Keep this file private: it holds the secrets.\n${stringify({ Clusters: { [id]: cluster } })}`,
  );
}

/** For a throwaway cluster. */
export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}
