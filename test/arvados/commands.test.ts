import { X509Certificate } from "node:crypto";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { respellFlags } from "../../cmd/serve/arvados-flags.js";
import { writeLocalConfig } from "../../cmd/serve/local-cluster.js";
import { renewCertificate, withTls } from "../../cmd/serve/self-signed.js";
import { loadConfig, readConfigText } from "../../src/config/config.js";
import { planCluster } from "../support/cluster.js";
import { freePort, tempFolder, writeTestConfig } from "../support/config.js";
import { keepsweep, spawnDaemon } from "../support/processes.js";
import { DAY_MS } from "./site.js";

describe("the flags of Arvados's daemons", () => {
  const respell = (line: string) =>
    respellFlags(line.split(" "), (message) => {
      throw new Error(message);
    }).join(" ");

  it.each([
    ["-once -config /etc/x.yml -chunk-prefix=a0", "--once --config /etc/x.yml --chunk-prefix=a0"],
    ["-once=true --commit-confirmed-fields=F", "--once --no-commit-confirmed-fields"],
    ["-once=false -commit-confirmed-fields -commit-pulls -commit-trash=1 -dump=false -skip-legacy", ""],
    ["-config -once -version -help -h", "--config -once --version --help -h"],
    ["--accept mass_trash -dry-run --json", "--accept mass_trash --dry-run --json"],
  ])("%s", (given, ours) => expect(respell(given)).toBe(ours));

  it.each([
    ["-commit-trash=false", /-commit-trash=false is not supported: .*BalanceTrashLimit/],
    ["--commit-pulls=0", /-commit-pulls=0 is not supported: .*BalancePullLimit/],
    ["-dump", /-dump is not supported/],
    ["-pprof :6060", /-pprof is not supported/],
    ["-legacy-keepbalance-config=old.yml", /-legacy-keepbalance-config is not supported/],
    ["-dry-run=perhaps", /true or false/],
  ])("refuses %s", (given, reason) => expect(() => respell(given)).toThrow(reason));

  it("counts a refused one as wrong usage", async () => {
    expect(await keepsweep(["balancer", "-commit-trash=false"])).toMatchObject({ status: 2, stdout: "" });
  });
});

const exported = (text: string) =>
  Object.fromEntries(Array.from(text.matchAll(/^export (\w+)=(.*)$/gm), ([, name, value]) => [name, value]));

async function up(args: string[], env = {}) {
  const daemon = await spawnDaemon(["up", ...args], env);
  onTestFinished(() => daemon.stop());
  return daemon;
}

describe("up --tls", () => {
  it("moves a local cluster to https with its data, and prints the variables for Arvados clients", async () => {
    const env = { KEEPSWEEP_HOME: tempFolder() };
    const [config, file] = ["config.yml", "file"].map((name) => join(env.KEEPSWEEP_HOME, name));
    const ports = {
      catalog: await freePort(),
      balancer: await freePort(),
      keepstores: [await freePort(), await freePort()],
    };
    await writeLocalConfig(config, { ports });
    writeFileSync(file, "written over http");
    const plain = await up([], env);
    const uuid = (await keepsweep(["put", file], { env })).stdout.trim();
    await plain.stop();

    const secure = await up(["--tls"], env);
    const [got, pass] = await Promise.all([
      keepsweep(["get", `${uuid}/file`, `${file}.copy`], { env }),
      keepsweep(["gc", "--json"], { env }),
    ]);
    expect([got.status, readFileSync(`${file}.copy`, "utf8")]).toEqual([0, "written over http"]);
    expect(JSON.parse(pass.stdout)).toMatchObject({
      outcome: "done",
      warnings: [],
      mounts: [{ replicas: 1 }, { replicas: 1 }],
    });
    const { SystemRootToken, TLS, keepstores } = loadConfig(config);
    expect(exported(secure.stdout)).toEqual({
      ARVADOS_API_HOST: `127.0.0.1:${ports.catalog}`,
      ARVADOS_API_TOKEN: SystemRootToken,
      ARVADOS_API_HOST_INSECURE: "1",
    });
    expect(keepstores.map(({ url }) => url)).toEqual(ports.keepstores.map((port) => `https://127.0.0.1:${port}/`));
    expect([statSync(TLS.Key).mode & 0o777, TLS.Insecure]).toEqual([0o600, false]);
    expect(readFileSync(config, "utf8")).toMatch(/^# A local Keepsweep cluster/);
  });

  it("leaves an operator's config as it is, and is not trusted by a command without the certificate", async () => {
    const { configPath } = await planCluster();
    const before = readFileSync(configPath, "utf8");
    const daemon = await up(["--tls", "--config", configPath]);
    await expect.poll(() => daemon.stdout, { timeout: 20_000 }).toContain("ARVADOS_API_TOKEN");
    const env = exported(daemon.stdout);
    const [trusting, wary] = await Promise.all([
      keepsweep(["ls"], { env }),
      keepsweep(["status"], { env: { ...env, KEEPSWEEP_CA_FILE: "" } }),
    ]);
    expect(trusting.status).toBe(0);
    expect(wary).toMatchObject({ status: 1, stderr: expect.stringMatching(/self.signed certificate/) });
    expect(readFileSync(configPath, "utf8")).toBe(before);
  });

  function secured(settings) {
    const path = writeTestConfig(settings);
    const before = loadConfig(path);
    return { before, after: loadConfig(path, withTls(readConfigText(path), before, path)) };
  }

  it("keeps the UUID of a keepstore that was named after its address, and every other setting", () => {
    const { before, after } = secured({
      ManagementToken: "000123",
      services: { keepstore: { internalurls: { "http://127.0.0.1:9": null } } },
      tls: null,
    });
    expect(after.keepstores).toEqual([{ url: "https://127.0.0.1:9/", uuid: before.keepstores[0].uuid }]);
    expect(after).toMatchObject({ ManagementToken: "000123", Collections: before.Collections });
  });

  it("keeps its certificate until that nears its end, and never replaces an operator's", async () => {
    const { after } = secured({ Services: { Controller: { ExternalURL: "http://keep.example:1/" } } });
    const renewedOn = async (day: number) => {
      await renewCertificate(after, Date.now() + day * DAY_MS);
      return readFileSync(after.TLS.Certificate, "utf8");
    };
    const first = await renewedOn(0);
    expect(new X509Certificate(first).checkHost("keep.example")).toBe("keep.example");
    expect(await renewedOn(700)).toBe(first);
    expect(await renewedOn(800)).not.toBe(first);

    const own = secured({ TLS: { Certificate: "theirs.pem", Key: "theirs.key" } });
    await renewCertificate(own.after, Date.now());
    expect([own.after.TLS, existsSync(own.after.Keepsweep.DataDir)]).toEqual([own.before.TLS, false]);
  });
});
