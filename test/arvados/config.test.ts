import { describe, expect, it, onTestFinished } from "vitest";
import { startBalancer } from "../../src/balancer/daemon.js";
import { catalogObjection } from "../../src/catalog/settings.js";
import { loadConfig, parseConfig } from "../../src/config/config.js";
import { readYaml } from "../../src/config/document.js";
import { stepsToDeletion } from "../../src/config/warnings.js";
import { startKeepstore } from "../../src/keepstore/daemon.js";
import { planCluster, volumeUuid } from "../support/cluster.js";
import { testConfig, testRuntime } from "../support/config.js";

/** A config as a site would have it: the sections of every Arvados service, and none of ours. */
const SITE_CONFIG = `Clusters:
  zzzzz:
    SystemRootToken: rootsecret
    ManagementToken: managementsecret
    API: {MaxConcurrentRequests: 64, RequestTimeout: 5m, DisabledAPIs: {}, VocabularyPath: ""}
    AuditLogs: {MaxAge: 336h, MaxDeleteBatch: 0}
    Collections:
      BlobSigningKey: keysecret
      BlobTrashCheckInterval: 0s
      BalancePeriod: 0s
      BalanceTrashLimit: 10000000
      BalanceCollectionBuffers: 4
      ManagedProperties:
        SAMPLE: {Function: original_owner}
      WebDAVCache: {DiskCacheSize: 10%}
    Containers: {CloudVMs: {Enable: true, Driver: ec2}}
    Login: {PAM: {Enable: true}}
    PostgreSQL:
      Connection: {host: 127.0.0.1, port: "", user: arvados, dbname: arvados, client_encoding: utf8, SAMPLE: ""}
    RemoteClusters: {"*": {Proxy: true}}
    Services:
      RailsAPI: {InternalURLs: {"http://localhost:8004": {}}}
      Controller: {InternalURLs: {"http://localhost:8003": {}}, ExternalURL: "https://localhost"}
      Keepproxy: {InternalURLs: {"http://localhost:25100": {}}, ExternalURL: "https://localhost:8801"}
      Websocket: {ExternalURL: "wss://localhost:8802/websocket"}
      Keepbalance: {InternalURLs: {"http://localhost:9005": {}}}
      Keepstore:
        ExternalURL: "-"
        InternalURLs: {"http://localhost:25107": {}, "http://localhost:25108": {}}
    TLS: {Certificate: "", Key: "", ACME: {Server: ""}}
    Volumes:
      zzzzz-nyw5e-000000000000000:
        Driver: Directory
        DriverParameters: {Root: /srv/keep, Serialize: true}
        AccessViaHosts: {"http://localhost:25107": {}}
      zzzzz-nyw5e-000000000000001:
        Driver: Azure
        DriverParameters: {StorageAccountName: account, ContainerName: keep}
        AccessViaHosts: {"http://localhost:25108": {}}
AutoReloadConfig: false
`;

const siteIn = (folder: string) =>
  readYaml(SITE_CONFIG, "config.yml", (file) => parseConfig(file, { folder, env: {} }));

describe("an Arvados site's config", () => {
  it("loads as it is, and keeps our data out of /etc", () => {
    expect(siteIn("/etc/arvados")).toMatchObject({
      isArvadosSite: true,
      Collections: { BalanceTrashLimit: 1_000_000 },
      Keepsweep: { DataDir: "/var/lib/keepsweep" },
    });
    expect(siteIn("/etcetera").Keepsweep.DataDir).toBe("/etcetera/keepsweep-data");
  });

  it("means never by an interval of 0", async () => {
    const config = siteIn("/site");
    expect(stepsToDeletion(config, []).never).toBe("Collections.BlobTrashCheckInterval is 0");
    await expect(startBalancer(testRuntime(config), "")).rejects.toThrow(/BalancePeriod is 0.*--once/);
  });

  it("stops only the keepstore that would mount an Azure volume", async () => {
    const { configPath, keepstoreUrls } = await planCluster({
      settings: { Volumes: { [volumeUuid(1)]: { Driver: "Azure" } } },
    });
    const start = (at: number) => startKeepstore(testRuntime(loadConfig(configPath)), keepstoreUrls[at]);
    await expect(start(1)).rejects.toThrow(`Volumes.${volumeUuid(1)}.Driver: Azure is not supported`);
    const { keepstore, stop } = await start(0);
    onTestFinished(stop);
    expect(keepstore.mounts.map(({ uuid }) => uuid)).toEqual([volumeUuid(0)]);
  });

  it.each([
    ["Collections", "ManagedProperties", { owner: { Protected: true } }],
    ["Collections", "TrashSweepInterval", "0s"],
    ["API", "DisabledAPIs", { "collections.delete": {} }],
    ["API", "VocabularyPath", "/etc/arvados/vocabulary.json"],
    ["AuditLogs", "MaxDeleteBatch", 1000],
  ])("is refused by our catalog, by name, for %s.%s", (section, key, value) => {
    expect(catalogObjection(testConfig({ [section]: { [key]: value } }))).toContain(`${section}.${key}`);
  });
});
