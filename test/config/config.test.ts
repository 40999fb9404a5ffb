import { hash } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, it } from "vitest";
import { loadConfig, parseConfig, volumesOf } from "../../src/config/config.js";
import { readYaml } from "../../src/config/document.js";
import { damaged, fuzz } from "../format/fuzzing.js";

const SAMPLE = `Clusters:
  zzzzz:
    SystemRootToken: rootsecret
    Collections:
      BlobSigningKey: keysecret
      BlobTrashLifetime: 14 days
      BlobTrash: true
      DefaultReplication: 1
    Services:
      Keepstore:
        InternalURLs:
          "http://127.0.0.1:25107": {Rendezvous: 000000000000001}
          "http://127.0.0.1:25108/": {}
    Volumes:
      zzzzz-nyw5e-000000000000000:
        Driver: Directory
        DriverParameters: {Root: keep/0}
        AccessViaHosts: {"http://127.0.0.1:25107/": {}}
    Keepsweep:
      BalanceMemory: 64MiB
`;
const DAY = 86_400_000;

const folder = mkdtempSync(join(tmpdir(), "keepsweep-config-"));
afterAll(() => rmSync(folder, { recursive: true }));

const parse = (text: string, env = {}) => readYaml(text, "config.yml", (file) => parseConfig(file, { folder, env }));
function load(content: string | Buffer) {
  writeFileSync(join(folder, "config.yml"), content);
  return loadConfig(join(folder, "config.yml"));
}

describe("a config file", () => {
  it("fills in the defaults, and resolves paths against its own folder", () => {
    expect(load(SAMPLE)).toMatchObject({
      ClusterID: "zzzzz",
      Collections: { BlobSigningTTL: 14 * DAY, BlobTrashLifetime: 14 * DAY, BalancePeriod: DAY / 4 },
      StorageClasses: { default: { Default: true } },
      Volumes: [{ DriverParameters: { Root: join(folder, "keep/0") }, StorageClasses: ["default"], Replication: 1 }],
      Keepsweep: { DataDir: join(folder, "keepsweep-data"), Fsync: true, BalanceMemory: 2 ** 26 },
    });
  });

  it("names each keepstore by its Rendezvous value, or else by its address", () => {
    const config = parse(SAMPLE);
    expect(config.keepstores).toEqual([
      { url: "http://127.0.0.1:25107/", uuid: "zzzzz-bi6l4-000000000000001" },
      { url: "http://127.0.0.1:25108/", uuid: `zzzzz-bi6l4-${hash("md5", "http://127.0.0.1:25108/").slice(0, 15)}` },
    ]);
    expect(config.keepstores.map(({ url }) => volumesOf(config, url).length)).toEqual([1, 0]);
  });

  it.each([
    ["a byte-order mark and CRLF", `\ufeff${SAMPLE.replaceAll("\n", "\r\n")}`],
    ["UTF-16", Buffer.from(`\ufeff${SAMPLE}`, "utf16le")],
    ["other letter case", SAMPLE.replace("BlobTrashLifetime: 14 days", "blobtrashlifetime: 2W").replace("true", "Yes")],
    ["sections that only Arvados reads", `${SAMPLE}    Workbench: {Theme: default}\n`],
  ])("reads the same with %s", (_, content) => expect(load(content)).toEqual(parse(SAMPLE)));

  it("takes secrets from a file or the environment, without their newline", () => {
    writeFileSync(join(folder, "key"), "from-file\r\n");
    const text = SAMPLE.replace("keysecret", "{File: key}").replace("rootsecret", "{Env: ROOT}");
    expect(parse(text, { ROOT: "from-env\n" })).toMatchObject({
      SystemRootToken: "from-env",
      Collections: { BlobSigningKey: "from-file" },
    });
    expect(() => parse(text)).toThrow("set the environment variable ROOT");
  });

  it.each([
    ["BlobTrashLifetime", "BlobTrashLifetme", /line 6: .*Did you mean BlobTrashLifetime/],
    ["BalanceMemory", "Colour", /line 20: .*unknown key/],
    ["14 days", "14", /line 6: .*has no unit/],
    ["true", "maybe", /line 7: .*true or false/],
    ["DefaultReplication: 1", "DefaultReplication: 0", /line 8: .*from 1 to 100/],
    ["DefaultReplication: 1", "blobtrash: false", /given twice/],
    ["DefaultReplication: 1", "BlobTrash: false", /line 8: .*duplicate key/],
    ["Driver: Directory", "Driver: Tape", /line 16: .*"Tape" is not supported/],
    ["      BlobTrash:", "\tBlobTrash:", /tabs: use spaces/],
    ["      BlobSigningKey: keysecret\n", "", /BlobSigningKey: is required/],
    ['{"http://127.0.0.1:25107/"', '{"http://127.0.0.1:9/"', /add http:\/\/127.0.0.1:9\/ to Services/],
    ['25108/": {}', '25108/": {Rendezvous: "000000000000001"}', /same Rendezvous/],
    ['25108/": {}', '25107/": {}', /given twice/],
    ["rootsecret", "root secret", /SystemRootToken: .*space/],
    ["zzzzz:", "toolong:", /five lower-case/],
  ])("refuses %j written as %j", (right, wrong, reason) => {
    expect(() => parse(SAMPLE.replace(right, wrong))).toThrow(reason);
  });

  it("refuses a file that is missing, empty, too large or an alias bomb", () => {
    expect(() => loadConfig(join(folder, "none.yml"))).toThrow("there is no such file");
    expect(() => load("")).toThrow("Clusters: is required");
    expect(() => load(Buffer.alloc(5 * 2 ** 20, "#"))).toThrow("over the limit of 4.0 MiB");
    const levels = Array.from({ length: 12 }, (_, at) => `a${at + 1}: &a${at + 1} [${`*a${at}, `.repeat(9)}]\n`);
    expect(() => parse(`a0: &a0 [x]\n${levels.join("")}${SAMPLE}`)).toThrow("aliases");
  });

  it("is refused in one line without its secrets, or is usable, however it is damaged", () => {
    function parseDiscreetly(text: string) {
      try {
        return parse(text);
      } catch (error) {
        expect(error.message).not.toMatch(/rootsecret|keysecret/);
        throw error;
      }
    }
    fuzz(damaged([SAMPLE], ":{}[]&*!|>#-?\"' \t\n0"), parseDiscreetly, (config) => {
      expect(config.SystemRootToken).toMatch(/^[!-~]+$/);
      expect(config.Collections.BlobSigningTTL).toBeGreaterThanOrEqual(1000);
    });
  });
});
