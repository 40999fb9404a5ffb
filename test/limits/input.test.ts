import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parsePolicy } from "../../src/config/retention.js";
import { useCluster } from "../client/cluster-user.js";
import { tempFolder } from "../support/folders.js";
import { keepsweep } from "../support/processes.js";

const user = useCluster();
const run = (args: string[], { env = {}, input = "" as string | Buffer } = {}) =>
  keepsweep(args, { env: { KEEPSWEEP_URL: user.url, KEEPSWEEP_TOKEN: user.token, ...env }, input });
const failure = (reason: string) => ({ stdout: "", stderr: expect.stringContaining(reason) });

it("a command takes a pasted token, and an address with or without its last slash", async () => {
  const { uuid } = await user.keep.collections.create({ name: "found" });
  const bare = user.url.slice(0, -1);
  const found = await Promise.all([
    run(["ls"], { env: { KEEPSWEEP_URL: `${bare}\r`, KEEPSWEEP_TOKEN: `${user.token}\r\n` } }),
    run(["ls", "--url", ` ${bare.toUpperCase()}//`, "--token", `\ufeff\u00a0${user.token}\n`]),
  ]);
  expect(found).toMatchObject(Array(2).fill({ status: 0, stdout: expect.stringContaining(uuid) }));
  const wrapped = `${user.token.slice(0, 40)}\n${user.token.slice(40)}`;
  const refused = await run(["ls", "--token", wrapped]);
  expect(refused).toMatchObject(failure("copy it again"));
  expect(refused.stderr).not.toContain(user.token.slice(40));
});

it("a date means the same in every time zone, and one that could be read two ways is refused", async () => {
  const { uuid } = await user.keep.collections.create({});
  const pin = (until: string) => run(["pin", uuid, "--until", until, "--json"], { env: { TZ: "Asia/Tokyo" } });
  const pins = await Promise.all(["2200-01-31", "2200-01-31 00:00", "2200-01-31T09:00+09:00"].map(pin));
  expect(pins.map(({ stdout }) => JSON.parse(stdout).until)).toEqual(Array(3).fill("2200-01-31T00:00:00.000000000Z"));
  expect(await pin("01/02/2200")).toMatchObject({ status: 2, ...failure("write it like 2030-01-31") });
});

it("a policy may come through a pipe as UTF-16 with CRLF, and tabs are named with their line", async () => {
  const input = Buffer.from(
    "\ufeffCategories:\r\n  Logs:\r\n    Max_Age: 2W\r\n    noncurrent_age:\t14 days\r\n",
    "utf16le",
  );
  expect(await run(["policy", "set", "-"], { input })).toMatchObject({ status: 0 });
  const { policy } = await user.keep.retention.getPolicy(await user.keep.workspaces.home());
  expect(policy).toEqual({ categories: { logs: { max_age: "14d", noncurrent_age: "14d" } } });
  const file = join(tempFolder(), "policy.yml");
  writeFileSync(file, "categories:\n\tlogs: {}\n");
  expect(await run(["policy", "set", file])).toMatchObject(
    failure("policy.yml line 2: YAML can't be indented with tabs"),
  );
});

it.each([
  ["categories:\n  logs:\n    max_age:\u00a030d\n    max_count: 5\n", /line 3: .*no-break/],
  ["categories:\n\u00a0\u00a0logs: {}\n", /line 2: .*no-break/],
  ["```yaml\ncategories: {}\n```\n", /line 1: .*backticks/],
])("a policy that was pasted from a web page is refused with the cause: %j", (text, reason) => {
  expect(() => parsePolicy(text, "policy.yml")).toThrow(reason);
});

it("the catalog takes JSON with a byte-order mark, and says what is wrong with a manifest from Windows", async () => {
  const { root } = user.cluster;
  const body = '\ufeff{\r\n"name": "saved"\r\n}\r\n';
  expect(await root.call("POST", "/arvados/v1/collections", { body })).toMatchObject({ name: "saved" });
  const utf16 = { body: Buffer.from(body, "utf16le") };
  await expect(root.call("POST", "/arvados/v1/collections", utf16)).rejects.toThrow("in UTF-8");
  const manifest = ". d41d8cd98f00b204e9800998ecf8427e+0 0:0:a\n";
  await expect(root.create({ manifest_text: `\ufeff${manifest}` })).rejects.toThrow("byte-order mark");
  await expect(root.create({ manifest_text: manifest.replace("\n", "\r\n") })).rejects.toThrow("carriage return");
});
