import { once } from "node:events";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { planCluster } from "../support/cluster.js";
import { freePort, MANAGEMENT_TOKEN, ROOT_TOKEN, SIGNING_KEY, tempFolder } from "../support/config.js";
import { eventually, keepsweep, spawnDaemon, startProcessCluster } from "../support/processes.js";

const oneLine = (pattern: string) => ({
  status: 1,
  stdout: "",
  stderr: expect.stringMatching(new RegExp(`^[^\\n]*${pattern}[^\\n]*\\n$`)),
});
const ask = (url: string, token: string, init = {}) =>
  fetch(url, { ...init, headers: { authorization: `Bearer ${token}`, connection: "close" } });
const SERVICES = ["catalog", "keepstore", "balancer"];

describe("daemons that run as processes", () => {
  let cluster: Awaited<ReturnType<typeof startProcessCluster>>;
  beforeAll(async () => {
    cluster = await startProcessCluster({ keepstores: 1, settings: { SystemLogs: { LogLevel: "debug" } } });
  });
  afterAll(() => cluster.stop());

  it("give their health and metrics to the management token", async () => {
    const own = [
      [cluster.url, "keepsweep_http_request_duration_seconds"],
      [cluster.keepstoreUrls[0], "arvados_keepstore_trash_queue_pending_entries 0"],
      [cluster.balancerUrl, "arvados_keepbalance_sweep_seconds"],
    ];
    for (const [url, metric] of own) {
      expect(await (await ask(`${url}_health/ping`, MANAGEMENT_TOKEN)).json()).toEqual({ health: "OK" });
      expect(await (await ask(`${url}metrics`, MANAGEMENT_TOKEN)).text()).toContain(metric);
      expect((await ask(`${url}metrics`, ROOT_TOKEN)).status).toBe(403);
    }
  });

  it.each(SERVICES)("a %s whose port is taken says so in one line", async (service) => {
    const other = join(tempFolder(), "config.yml");
    writeFileSync(other, readFileSync(cluster.configPath));
    expect(await keepsweep([service, "--config", other])).toEqual(oneLine("the port is taken"));
  });

  it.each(["catalog", "keepstore"])("a second %s on a data folder says so in one line", async (service) => {
    expect(await keepsweep([service, "--config", cluster.configPath])).toEqual(oneLine("is in use by another process"));
  });

  it("SIGUSR1 starts a pass, and does nothing to the others", async () => {
    const passes = async () => (await (await ask(`${cluster.url}keepsweep/v1/passes`, ROOT_TOKEN)).json()).items.length;
    await eventually("the first pass has run", passes);
    for (const { child } of cluster.daemons.values()) child.kill("SIGUSR1");
    await eventually("a second pass has run", async () => (await passes()) === 2);
    for (const { stderr, child } of cluster.daemons.values())
      expect([/Debugger/.test(stderr), child.exitCode]).toEqual([false, null]);
  });

  it("finish a write when told to stop, exit with 0, and have logged JSON with request ids and no secret", async () => {
    const [url] = cluster.keepstoreUrls;
    const locator = (await (await ask(url, ROOT_TOKEN, { method: "POST", body: "foo" })).text()).trim();
    const reply = await ask(url + locator, "a-wrong-token");
    await ask(url + locator, ROOT_TOKEN);
    await ask(url + encodeURIComponent(locator), ROOT_TOKEN);
    await ask(url, "a-wrong-token", { method: "POST", body: "foo" });
    await ask(`${cluster.url}arvados/v1/users/current?api_token=${ROOT_TOKEN}`, ROOT_TOKEN);

    const upload = request(url, {
      method: "POST",
      headers: { authorization: `Bearer ${ROOT_TOKEN}`, expect: "100-continue" },
    });
    await once(upload, "continue");
    const stopping = cluster.stop();
    await eventually("it is stopping", () => cluster.daemons.get(url).stderr.includes('"stopping"'));
    expect(await text((await once(upload.end("last"), "response"))[0])).toContain("+4+A");
    expect(await stopping).toEqual([0, 0, 0]);

    const log = [...cluster.daemons.values()].map(({ stderr }) => stderr).join("");
    const lines = log
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(lines).toContainEqual(expect.objectContaining({ request: reply.headers.get("x-request-id"), status: 400 }));
    for (const secret of [ROOT_TOKEN, MANAGEMENT_TOKEN, SIGNING_KEY, "a-wrong-token", /\+A(\w+)/.exec(locator)[1]])
      expect(log).not.toContain(secret);
  });
});

it.each([...SERVICES, "up"])("%s names a config's fault in one line", async (service) => {
  const { configPath } = await planCluster({ settings: { Collections: { BlobSigningTTL: 60 } } });
  expect(await keepsweep([service, "--config", configPath])).toEqual(oneLine("BlobSigningTTL"));
});

it("up without a config makes a private cluster on loopback, and finds it again", async () => {
  const env = { KEEPSWEEP_HOME: tempFolder() };
  // The other daemons listen 1, 7 and 8 above the catalog.
  const ports = [await freePort()];
  while (ports.at(-9) !== ports.at(-1) - 8) ports.push(await freePort());
  const port = ports.at(-9);
  async function up(...flags: string[]) {
    const daemon = await spawnDaemon(["up", ...flags], env);
    onTestFinished(() => daemon.stop());
    return daemon;
  }
  const first = await up("--port", String(port));
  const path = join(env.KEEPSWEEP_HOME, "config.yml");
  const { SystemRootToken, ManagementToken, Collections } = loadConfig(path);
  expect(new Set([SystemRootToken, ManagementToken, Collections.BlobSigningKey]).size).toBe(3);
  for (const name of ["config.yml", "env"]) expect(statSync(join(env.KEEPSWEEP_HOME, name)).mode & 0o777).toBe(0o600);
  for (const taken of [0, 1, 7, 8].map((above) => port + above)) {
    await eventually("its address is printed", () => first.stdout.includes(`http://127.0.0.1:${taken}/`));
    // Another address can have the port only if the daemon has not taken it on all of them.
    const beside = createServer().listen(taken, "127.0.0.2");
    await once(beside, "listening");
    beside.close();
  }
  const uuid = (await keepsweep(["put", "package.json"], { env })).stdout.trim();
  expect([await first.stop("SIGINT"), (first.stdout + first.stderr).includes(SystemRootToken)]).toEqual([0, false]);
  await up();
  expect((await keepsweep(["ls", uuid], { env })).stdout).toContain("package.json");
});
