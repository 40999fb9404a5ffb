import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { stringify } from "yaml";
import { inspectConfig } from "../../src/config/slips/inspect.js";
import { fileLayout } from "../../src/config/slips/layout.js";
import { tempFolder } from "../support/folders.js";

const SAMPLE = `Clusters:
  zzzzz:
    SystemRootToken: rootsecret
    Collections:
      BlobSigningKey: keysecret
    Services:
      Keepstore:
        InternalURLs: {"http://127.0.0.1:25107": {}, "http://localhost:25108": {}}
    Volumes:
      first:
        Driver: Directory
        DriverParameters: {Root: keep/0}
        AccessViaHosts: {"http://127.0.0.1:25107": {}}
      second:
        Driver: Directory
        AccessViaHosts: {"http://localhost:25108": {}}
        DriverParameters:
          Root: keep/1
`;

const folder = tempFolder();
const inspect = (text: string) => inspectConfig(join(folder, "config.yml"), text);
const slipsOf = async (text: string) => (await inspect(text).slips).map((slip) => slip.replace(/^\S+ /, ""));
const withRoot = (root: string) => SAMPLE.replace("keep/1", root);
const withCollections = (line: string) => SAMPLE.replace("keysecret", `keysecret\n      ${line}`);

describe("a key at the wrong level", () => {
  it.each([
    ["Keepsweep:\n  Fsync: false", "line 19: Keepsweep: is ignored here: move it to Clusters.zzzzz.Keepsweep."],
    ["    BlobTrashLifetime: 90d", "move it to Clusters.zzzzz.Collections.BlobTrashLifetime."],
    ["          ReadOnly: true", "move it to Clusters.zzzzz.Volumes.second.ReadOnly."],
    ["        raceWindow: 2h", "move it to Clusters.zzzzz.Volumes.second.DriverParameters.RaceWindow."],
    ["    Replication: 2", "move it to Clusters.zzzzz.Volumes.*.Replication."],
    ["    Mail: {Host: mail}", "move it to Clusters.zzzzz.Keepsweep.Retention.Mail."],
    ["    Users:\n      BlobTrash: false", "line 20: Clusters.zzzzz.Users.BlobTrash: is ignored here"],
    ["    Users:\n      Keepsweep: {Fsync: false}", "move it to Clusters.zzzzz.Keepsweep."],
    ["    StorageClasses:\n      default: {Default: true}\n      Keepsweep: {Fsync: no}", "not read as a setting here"],
    ["    PostgreSQL:\n      Connection:\n        ConnectionPool: 5", "to Clusters.zzzzz.PostgreSQL.ConnectionPool."],
    ["    BlobTrashLiftime: 90d", "Collections.BlobTrashLifetime, and spell it BlobTrashLifetime."],
    ["        allow_trash_when_read_only: true", "is ignored here: spell it AllowTrashWhenReadOnly."],
    ["    Keepsweep.Catalog: postgresql", "Keepsweep.Catalog, and give each part of its name a line of its own"],
    ["    TLS: {Insecure:hunter2}", "TLS.Insecure:…: is ignored here: put a space after its colon."],
  ])("is named once: %j", async (lines, message) => {
    expect(await slipsOf(`${SAMPLE}${lines}\n`)).toEqual([expect.stringContaining(message)]);
  });

  it("is named whichever key it is", async () => {
    const keys = (layout): string[] => [...layout].flatMap(([key, inner]) => [key, ...keys(inner)]);
    const layout = fileLayout({ folder, env: {} });
    const all = [...new Set(keys(layout))].filter((key) => key !== "*" && key !== "Clusters");
    expect(all.length).toBeGreaterThan(100);
    for (let at = 0; at < all.length; at += 50) {
      const some = all.slice(at, at + 50);
      const slips = await slipsOf(SAMPLE + stringify(Object.fromEntries(some.map((key) => [key, "x"]))));
      expect(slips.map((slip) => slip.split(": ")[1])).toEqual(some);
    }
  });

  it.each([
    [SAMPLE.replace("  BlobSigningKey", "BlobSigningKey"), /is required.*Look at line 5: .*move it to .*Collections/],
    [SAMPLE.replace("  Root: keep/1", "Root: keep/1"), /Root: is required. Look at line 18: .*DriverParameters.Root$/],
    [`${SAMPLE}  Keepsweep: {Fsync: no}\n`, /one cluster.*Look at line 19: .*move it to Clusters.zzzzz.Keepsweep$/],
    [`${SAMPLE}    Keepsweep: {BlobTrash: no}\n`, /line 19: .*unknown key here: move it to .*Collections.BlobTrash$/],
  ])("explains the refusal that it causes: %#", (text, message) => expect(() => inspect(text)).toThrow(message));

  it("is no slip in a template, or where Arvados uses the same name", async () => {
    const arvados = `    Mail: {EmailFrom: a@example.org}
    AuditLogs: {MaxAge: 336h}
    Login: {LDAP: {URL: "ldap://ldap"}, Test: {Users: {ann: {Password: x}}}}
    Users: {AutoSetupUsernameBlacklist: {root: {}, mail: {}, volumes: {}}}
    RemoteClusters: {"*": {Host: "", Insecure: false}}
    Containers: {CloudVMs: {Driver: ec2, DriverParameters: {AccessKeyID: x, Region: y}}}
AutoReloadConfig: false
`;
    const text = SAMPLE.replace("Services:", "Services:\n      Websocket: {InternalURLs: {}, ExternalURL: x}");
    expect(await slipsOf(text + arvados)).toEqual([]);
    const template = "x-volume: &volume {Driver: Directory, ReadOnly: true}\n";
    expect(await slipsOf(template + SAMPLE.replace("Driver: Directory", "<<: *volume"))).toEqual([]);
    expect(await slipsOf(template + SAMPLE)).toHaveLength(1);
  });
});

describe("a value that is not what it looks like", () => {
  it.each([
    [withRoot("~/disk2"), `~ is not expanded, so "~/disk2" means ${folder}/~/disk2: write the full path, and move`],
    [withRoot("$HOME/disk2"), "line 18: Clusters.zzzzz.Volumes.second.DriverParameters.Root: a variable is not"],
    [withRoot("/srv/$\u007bDISK}/keep"), "a variable is not expanded"],
    [withRoot("nas:/export/keep"), "not a server or a drive"],
    [withRoot("“/srv/keep”"), "a quotation mark"],
    [`${SAMPLE}    Keepsweep: {DataDir: "%APPDATA%/keep"}\n`, "a variable is not expanded"],
    [`${SAMPLE}    PostgreSQL: {Connection: {sslrootcert: ~/ca.pem}}\n`, "~ is not expanded: write the full path."],
    [SAMPLE.replace("rootsecret", "$ROOT_TOKEN"), "line 3: Clusters.zzzzz.SystemRootToken: a variable is not expanded"],
    [
      withCollections("BlobTrashLifetime: 6m"),
      "line 6: Clusters.zzzzz.Collections.BlobTrashLifetime: 6m means 6 minutes",
    ],
    [withCollections("blobsigningttl: 1m"), "write 1mo for months, or 1min if you mean minutes."],
    [`${SAMPLE}    Keepsweep: {Retention: {Categories: {logs: {max_age: 12m}}}}\n`, "12m means 12 minutes"],
  ])("is named: %#", async (text, message) => expect(await slipsOf(text)).toEqual([expect.stringContaining(message)]));

  it.each(["BalancePeriod: 10m", "BlobSigningTTL: 30m", "BlobTrashLifetime: 6min", "BlobMissingReport: /a~b/50%"])(
    "is no slip: %s",
    async (line) => expect(await slipsOf(withCollections(line))).toEqual([]),
  );

  it("is named where a secret's file can't be found", () => {
    expect(() => inspect(SAMPLE.replace("rootsecret", "{File: ~/token}"))).toThrow("(~ is not expanded)");
  });
});

describe("two volumes", () => {
  mkdirSync(join(folder, "keep"));
  symlinkSync("keep", join(folder, "link"));
  symlinkSync("0", join(folder, "keep/not-made-yet"));
  symlinkSync("loop", join(folder, "loop"));
  writeFileSync(join(folder, "file"), "");

  it.each([
    ["keep/0", "is also the"],
    ["./keep//0/", "is also the"],
    ["link/0", "is also the"],
    ["keep/not-made-yet", "is also the"],
    ["link/0/more", "lies inside the"],
    ["keep", "contains the"],
  ])("on one folder are named: %s", async (root, how) => {
    const where = "line 18: Clusters.zzzzz.Volumes.second.DriverParameters.Root";
    expect(await slipsOf(withRoot(root))).toEqual([expect.stringContaining(`${where}: ${how} folder of volume first`)]);
  });

  it("are apart on two machines, or with names that only begin alike", async () => {
    expect(await slipsOf(withRoot("keep/0").replaceAll("localhost", "keep1.example.org"))).toEqual([]);
    for (const root of ["keep/00", "loop/0", "file/0"]) expect(await slipsOf(withRoot(root))).toEqual([]);
  });

  it("in one bucket are named, however its address is spelled", async () => {
    const buckets = (...both: string[]) =>
      SAMPLE.replaceAll("Directory", "S3").replace("Root: keep/0", both[0]).replace("Root: keep/1", `{${both[1]}}`);
    const own = "Bucket: b, Endpoint: 'https://s3.example.org'";
    const named = [expect.stringContaining("Bucket: is also the bucket of volume first")];
    expect(await slipsOf(buckets(own, "Bucket: b, PrefixLength: 3, Endpoint: 'https://S3.example.org:443/'"))).toEqual(
      named,
    );
    expect(await slipsOf(buckets("Bucket: b", "Bucket: b, Endpoint: 'https://s3.eu-west-1.amazonaws.com'"))).toEqual(
      named,
    );
    expect(await slipsOf(buckets(own, own.replace("b,", "b2,")))).toEqual([]);
    expect(await slipsOf(buckets(own, "Bucket: b"))).toEqual([]);
  });

  it("must not hold DataDir", async () => {
    expect(await slipsOf(`${SAMPLE}    Keepsweep: {DataDir: keep/1/data}\n`)).toEqual([
      expect.stringContaining("line 19: Clusters.zzzzz.Keepsweep.DataDir: lies on volume second"),
    ]);
  });
});
