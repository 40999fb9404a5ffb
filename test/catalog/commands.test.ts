import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { parseDuration } from "../../src/base/time.js";
import { timeToFreedSpace } from "../../src/config/warnings.js";
import { startTestCatalog } from "../support/catalog.js";
import { commandAs } from "../support/command.js";
import { freePort, ROOT_TOKEN, tempFolder, testConfig, writeTestConfig } from "../support/config.js";
import { keepsweep } from "../support/processes.js";
import { clientOf, startSite } from "./retention/site.js";

async function start() {
  const site = await startTestCatalog();
  onTestFinished(site.stop);
  return { site, root: commandAs(site.url, ROOT_TOKEN) };
}

it("manages users, tokens and workspaces", async () => {
  const { site, root } = await start();
  const uuid = await root.ok("user", "add", "ann", "--email", "ann@example.org");
  const token = await root.ok("token", "create", "--user", "ann", "--expires-in", "2 days", "--label", "laptop\x1b[2J");
  const ann = commandAs(site.url, token);
  expect(await ann.ok("token", "list")).toMatch(/2030-01-03T00:00:00Z +- +laptop\\x1b\[2J$/);
  await expect(ann.ok("user", "list")).rejects.toThrow(/exit 1.*only an administrator/);

  await root.ok("workspace", "create", "wet lab/2");
  await root.ok("workspace", "grant", "wet lab/2", "ann", "Writer");
  expect(await ann.ok("workspace", "list")).toMatch(/writer +wet lab\/2/);
  await root.ok("workspace", "revoke", "wet lab/2", uuid);
  expect(await root.json("workspace", "members", "wet lab/2")).toMatchObject([{ username: "root", role: "manager" }]);
  await expect(root.ok("workspace", "grant", "wet lab/2", "ann", "boss")).rejects.toThrow("exit 2");

  expect(await root.json("user", "set", "ann", "--email", "")).toMatchObject({ email: null, is_admin: false });
  expect(await root.ok("user", "disable", "ann")).toMatch(/ann +no +no +-/);
  expect(await root.ok("token", "revoke", token)).toBe(`Revoked ${token.split("/")[1]}.`);
  expect(await root.run("token", "revoke", "a-secret")).toMatchObject({
    status: 2,
    stderr: expect.not.stringContaining("a-secret"),
  });
});

it("never takes a workspace that a stranger shares for the one that was named", async () => {
  const { site, root } = await start();
  const [ann, eve] = [await site.user("ann"), await site.user("eve")];
  const keep = clientOf(site.url, ann.token);
  async function share(maker, name: string) {
    const { uuid } = await maker.call("POST", "workspaces", { json: { name } });
    await maker.call("PUT", `workspaces/${uuid}/members/ann`, { json: { role: "writer" } });
    return uuid;
  }
  const found = async (name: string) => (await keep.workspaces.find(name)).uuid;

  const strangers = await share(eve, "lab");
  for (const name of ["ann/lab", "shared", "home of ann"]) await share(eve, name);
  for (const name of ["lab", "ann/lab"]) await expect(found(name)).rejects.toMatchObject({ code: "not_found" });
  await expect(root.ok("ls", "--workspace", "lab")).rejects.toThrow(/no workspace "lab".*USER\/NAME/);

  const asAnn = commandAs(site.url, ann.token);
  const [own, shared] = [await asAnn.ok("workspace", "create", "lab"), await share(site.root, "shared")];
  const wanted = { lab: own, "ann/lab": own, "eve/lab": strangers, shared, "home of ann": ann.uuid };
  for (const [name, uuid] of Object.entries(wanted)) expect(await found(name), name).toBe(uuid);
  await expect(asAnn.ok("workspace", "create", "lab")).rejects.toThrow(`already names workspace ${own}`);
  await share(site.root, "lab");
  await expect(found("lab")).rejects.toThrow(`${own} for "ann/lab"`);

  await expect(ann.call("DELETE", `workspaces/${strangers}/members/eve`)).rejects.toThrow("403");
  await asAnn.ok("workspace", "revoke", "eve/lab", "ann");
  await expect(found("eve/lab")).rejects.toMatchObject({ code: "not_found" });
});

it("changes a collection by its hash only if it is the caller's own", async () => {
  const { site } = await start();
  const [ann, eve] = [await site.user("ann"), await site.user("eve")];
  const { uuid: owner_uuid } = await eve.call("POST", "workspaces", { json: { name: "lab" } });
  await eve.call("PUT", `workspaces/${owner_uuid}/members/ann`, { json: { role: "writer" } });
  const hers = await ann.create({ owner_uuid, manifest_text: ann.manifest("hers") });
  const { uuid, portable_data_hash: hash } = await eve.create({ owner_uuid, manifest_text: eve.manifest("shared") });
  const [keep, admin] = [clientOf(site.url, ann.token), clientOf(site.url, ROOT_TOKEN)];
  const refused = (change: Promise<unknown>) => expect(change).rejects.toThrow(`name it by its UUID (${uuid})`);

  await refused(keep.put([{ name: "private", content: "" }], { update: hash }));
  await refused(keep.collections.trash(hash));
  await refused(admin.collections.trash(hash));
  await refused(keep.retention.pin(hash));
  await refused(keep.retention.link(hers.uuid, hash));
  expect(await commandAs(site.url, ann.token).json("ls", "--versions", hash)).toMatchObject([{ uuid, version: 1 }]);
  await eve.trash(uuid);
  await refused(keep.collections.untrash(hash));
  expect(await keep.collections.trash(hers.portable_data_hash)).toMatchObject({ uuid: hers.uuid, state: "trashed" });

  const given = await site.root.create({ owner_uuid: ann.uuid, manifest_text: site.root.manifest("given") });
  expect(await keep.collections.uuidOf(given.portable_data_hash)).toBe(given.uuid);
});

it("lists an old version in the trash only if it went there without its collection", async () => {
  const { site, ada, policy, makeVersions, retention, clock, run } = await startSite();
  await policy({ categories: { default: { revisions: { never_used: "1d", notice: "1d" } } } });
  const [alone, pinned, current] = await makeVersions(3, { name: "drafts" });
  await retention.pin(pinned);
  for (const _ of ["notice", "trashing"]) await clock.advance("1d").then(run);
  const trash = async () => (await commandAs(site.url, ada.token).ok("ls", "--trash")).split("\n").slice(1);
  const line = (uuid: string, name: string) => expect.stringMatching(`^${uuid} .* ${name}$`);
  expect(await trash()).toEqual([line(alone, "drafts .version 1.")]);

  await retention.unpin(pinned);
  await ada.trash(current);
  const lines = await trash();
  expect(lines).toHaveLength(2);
  expect(lines).toEqual(expect.arrayContaining([line(alone, "drafts .version 1."), line(current, "drafts")]));
});

describe("backup and restore", () => {
  it("go through a private file, and overwrite nothing but a backup", async () => {
    const { site, root } = await start();
    const [file, other] = ["catalog.backup", "notes.txt"].map((name) => join(tempFolder(), name));
    writeFileSync(other, "my notes");
    await root.ok("backup", file);
    await site.root.create({ name: "old" });
    expect(await root.json("backup", file)).toMatchObject({ bytes: statSync(file).size });
    expect(statSync(file).mode & 0o777).toBe(0o600);
    await site.root.create({ name: "new" });

    await expect(root.ok("backup", other)).rejects.toThrow(/exit 1.*is not a backup/);
    await expect(root.ok("restore", other)).rejects.toThrow(/exit 1.*not a file that `keepsweep backup` wrote/);
    await expect(root.ok("restore", file)).rejects.toThrow(/exit 1.*--replace/);
    expect(await root.ok("restore", file, "--replace")).toContain("keepsweep gc --accept");
    expect([(await site.root.list()).items.map(({ name }) => name), readFileSync(other, "utf8")]).toEqual([
      ["old"],
      "my notes",
    ]);
  });

  it("keep the earlier backup if the new one arrives cut short", async () => {
    const whole = (await (await start()).site.root.send("GET", "backup")).bytes;
    const [folder, port] = [tempFolder(), await freePort()];
    const server = createServer((_, reply) => reply.end(whole.subarray(0, -40))).listen(port, "127.0.0.1");
    onTestFinished(() => void server.close());
    await once(server, "listening");
    writeFileSync(join(folder, "b"), whole);
    await expect(commandAs(`http://127.0.0.1:${port}`, "x").ok("backup", join(folder, "b"))).rejects.toThrow(
      "cut short",
    );
    expect([readdirSync(folder), readFileSync(join(folder, "b"))]).toEqual([["b"], whole]);
  });
});

describe("config check", () => {
  const check = (settings) => keepsweep(["config", "check", writeTestConfig(settings)]);
  const total = (Collections, buckets = []) => timeToFreedSpace(testConfig({ Collections }), buckets).total_ms;

  it("prints the worst-case time to freed space, and what may be a mistake", async () => {
    const { status, stdout } = await check({});
    expect(status).toBe(0);
    expect(stdout).toContain("A delete frees space within 43d13h1m");
    expect(stdout).toMatch(/Warning: Fsync is false/);
    expect(stdout).toMatch(/Warning: DefaultReplication is 2, .* count for 0/);
  });

  it("follows the settings that skip a stage, lengthen one or stop them all", () => {
    expect(total({ BlobTrashLifetime: 0 })).toBe(parseDuration("28d13h1m"));
    expect(total({ BlobTrashLifetime: 0 }, [parseDuration("2d")])).toBe(parseDuration("31d13h1m"));
    expect(total({ BalancePeriod: "1h" })).toBe(parseDuration("43d13h1m"));
    for (const key of ["BlobTrashConcurrency", "BlobDeleteConcurrency", "BalanceTrashLimit", "BalancePeriod"])
      expect(total({ [key]: 0 })).toBeNull();
    expect(total({ BlobTrash: false })).toBeNull();
  });

  const twoCatalogs = {
    Services: { Controller: { InternalURLs: { "http://127.0.0.1:1/": {}, "http://127.0.0.1:2/": {} } } },
  };
  it.each([
    [{ Collections: { BlobSigningTLL: "1h" } }, /line \d+.*Did you mean BlobSigningTTL/],
    [{ Keepsweep: { Catalog: "postgresql" } }, /dbname is required/],
    [twoCatalogs, /can't share a Level database/],
    [
      {
        Services: { Keepstore: { InternalURLs: { "https://127.0.0.1:1/": {} } } },
        TLS: { Certificate: "config.yml", Key: "config.yml" },
      },
      /matching pair/,
    ],
  ])("refuses %j", async (settings, message) => {
    expect(await check(settings)).toMatchObject({ status: 1, stderr: expect.stringMatching(message) });
  });

  it("agrees with the catalog that two can't run on Level", async () => {
    await expect(startTestCatalog(twoCatalogs)).rejects.toThrow("can't share a Level database");
  });
});
