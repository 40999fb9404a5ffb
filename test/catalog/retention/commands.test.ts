import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { tempFolder } from "../../support/config.js";
import { keepsweep } from "../../support/processes.js";
import { startSite } from "./site.js";

async function startCommands() {
  const at = await startSite();
  const env = { KEEPSWEEP_URL: at.site.url, KEEPSWEEP_TOKEN: at.ada.token };
  const cli = (args: string[], input = "") => keepsweep(args, { env, input });
  async function ok(...args: string[]): Promise<string> {
    const { status, stdout, stderr } = await cli(args);
    expect(status, stderr).toBe(0);
    return stdout.trimEnd();
  }
  return { ...at, cli, ok };
}

it("policy set, policy show, expire, untrash and audit", async () => {
  const { make, clock, cli, ok, stateOf } = await startCommands();
  const uuid = await make({ name: "=old" });
  await clock.advance("2d");
  const file = join(tempFolder(), "policy.yml");
  writeFileSync(file, "\ufeffcategories:\r\n  default:\r\n    max_age: 1d\r\n", "utf16le");
  expect(await ok("policy", "set", file)).toMatch(
    new RegExp(`will expire: 1 record, 7 B\n  trash  ${uuid} .* max_age is 1d`),
  );
  expect(await cli(["policy", "set", "-"], "categories:\n  default: {max_age: 0}")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("standard input line 2: categories.default.max_age: 0 could mean"),
  });
  const shown = await ok("policy", "show");
  expect((await cli(["policy", "set", "-", "--dry-run"], shown)).stdout).toContain("would expire: 1 record");
  expect([JSON.parse(await ok("expire", "--dry-run", "--json")).expired.count, await stateOf(uuid)]).toEqual([
    1,
    "persisted",
  ]);
  expect(await ok("expire")).toContain("Expired: 1 record");
  expect((await cli(["untrash", uuid])).stderr).toContain("No rule expires it before 2030-01-17T00:00:00Z");
  expect((await ok("audit", "--actor", "rule:max_age", "--export", "csv")).split("\r\n")).toEqual([
    "id,at,action,actor,target,workspace,name,details",
    expect.stringContaining(`"'=old"`),
  ]);
});

it("pin, link, lease, bundle and run", async () => {
  const { make, cli, ok, retention } = await startCommands();
  const [source, uuid] = [await make({ name: "paper" }), await make()];
  const [lease, run] = await Promise.all([
    ok("lease", uuid, "--for", "2h"),
    ok("run", "create", "build", "--output", uuid),
    ok("pin", uuid, "--reason", "cited", "--until", "2031-01-01"),
    ok("link", source, uuid),
    ok("bundle", "create", "stable", "--full-history", "7d").then(() => ok("bundle", "add", "stable", "hello", uuid)),
  ]);
  const [holds, refusal, shown] = await Promise.all([ok("holds", uuid), cli(["rm", uuid]), ok("run", "show", run)]);
  for (const holder of [
    'a pin by ada: "cited", until 2031-01-01T00:00:00Z',
    'a link from "paper"',
    'the bundle "stable"',
  ]) {
    expect([holds, refusal.stderr]).toEqual([expect.stringContaining(holder), expect.stringContaining(holder)]);
  }
  expect([refusal.status, shown]).toEqual([1, expect.stringContaining(`Output: ${uuid}`)]);
  await Promise.all([
    ok("unpin", uuid),
    ok("unlink", source, uuid),
    ok("release", lease),
    ok("bundle", "remove", "stable", "hello"),
  ]);
  expect((await retention.describe(uuid)).holds).toMatchObject([
    { kind: "bundle", until: expect.stringMatching(/^2030-01-08/) },
  ]);
});

it("notices, keep, production and revisions", async () => {
  const { policy, makeVersions, clock, run, ok } = await startCommands();
  await policy({ categories: { default: { revisions: { never_used: "1d" } } } });
  const [kept, production, noticed, current] = await makeVersions(4);
  await clock.advance("1d");
  await run();
  await Promise.all([ok("keep", kept), ok("production", production)]);
  const [notices, revisions] = await Promise.all([ok("notices"), ok("revisions", current)]);
  expect(notices.split("\n")).toEqual([expect.stringContaining(`keepsweep keep ${noticed}`)]);
  expect(revisions.split("\n").map((line) => line.split(/ {2,}/)[5])).toEqual([
    "STATUS",
    "current",
    "due at 2030-01-16T00:00:00Z, notice given",
    "production",
    undefined,
  ]);
});
