import { once } from "node:events";
import { readdirSync, readlinkSync } from "node:fs";
import { request } from "node:http";
import { expect, it } from "vitest";
import { BlockId } from "../../src/format/block/block-id.js";
import { clusterForTest } from "../support/blocks.js";
import { ROOT_TOKEN } from "../support/config.js";
import { eventually } from "../support/processes.js";
import { MIB, noise } from "../support/trees.js";

const headers = { authorization: `Bearer ${ROOT_TOKEN}` };
const draftsOn = (root: string) =>
  readdirSync(root, { recursive: true }).filter((name) => /^keepsweep-tmp-\w+\//.test(name));

function openFilesBelow(root: string): string[] {
  return readdirSync("/proc/self/fd").flatMap((fd) => {
    try {
      return [readlinkSync(`/proc/self/fd/${fd}`)].filter((path) => path.startsWith(`${root}/`));
    } catch {
      return [];
    }
  });
}

it("a write needs a token that the catalog accepts, and its answer is kept for a minute", async () => {
  const cluster = await clusterForTest({ keepstores: 1 });
  const { uuid: user } = await cluster.user("ada");
  const [used, unused] = [0, 1].map(() => cluster.root.call("POST", "tokens", { json: { user } }));
  const write = async (token) => (await cluster.send(0, "POST", "/", { body: `by ${token}`, token })).status;
  expect([await write(null), await write("guessed"), cluster.filesOn(0)]).toEqual([401, 401, []]);
  const { token, uuid } = await used;
  expect(await write(token)).toBe(200);
  await cluster.root.call("DELETE", `tokens/${uuid}`);
  await cluster.clock.advance("59s");
  const { token: fresh } = await unused;
  await cluster.restartCatalog(async () => {
    expect([await write(token), await write(ROOT_TOKEN), await write(fresh)]).toEqual([200, 200, 503]);
  });
  await cluster.clock.advance("1s");
  expect([await write(token), await write(fresh)]).toEqual([401, 200]);
});

it("an upload is not visible until it is whole, and leaves nothing if it breaks off (invariant 5)", async () => {
  const cluster = await clusterForTest({ keepstores: 1 });
  const [root, bytes] = [cluster.volumeRoot(0), noise(2 * MIB, "broken")];
  const address = `${cluster.keepstoreUrls[0]}${BlockId.of(bytes, "md5")}`;
  // More than are taken at once, so that a place that was never given back would show.
  const uploads = Array.from({ length: 129 }, (_, at) => {
    const upload = request(address, {
      method: "PUT",
      agent: false,
      headers: { ...headers, "content-length": bytes.length },
    });
    upload.on("error", () => {}).write(bytes.subarray(0, at === 0 ? MIB : 10));
    return upload;
  });
  const [refusal] = await Promise.any(uploads.map((upload) => once(upload, "response")));
  expect([refusal.statusCode, refusal.headers["retry-after"]]).toEqual([503, "2"]);
  await eventually("the uploads have begun", () => draftsOn(root).length === 128);
  expect(cluster.filesOn(0)).toEqual([]);
  for (const upload of uploads) upload.destroy();
  await eventually("nothing is left of them", () => draftsOn(root).length + openFilesBelow(root).length === 0);
  expect(cluster.filesOn(0)).toEqual([]);
  expect(cluster.copies(await cluster.put(bytes))).toEqual(["live"]);
});

it("a download that is broken off leaves no file open, and the block in service", async () => {
  const cluster = await clusterForTest({ keepstores: 1 });
  const locator = await cluster.put(noise(24 * MIB, "large"), [0], "sha256");
  // Node would close a forgotten file when it collects garbage, and warn.
  const warnings = [];
  const note = (warning) => warnings.push(warning.message);
  process.on("warning", note);
  for (const moment of ["finish", "response", "finish", "response"]) {
    const download = request(cluster.keepstoreUrls[0] + locator, { agent: false, headers }).on("error", () => {});
    await once(download.end(), moment);
    download.destroy();
  }
  expect((await cluster.send(0, "HEAD", `/${locator}`)).status).toBe(200);
  await eventually("the files are closed", () => openFilesBelow(cluster.volumeRoot(0)).length === 0);
  process.off("warning", note);
  expect(warnings.filter((message) => /file descriptor|FileHandle/.test(message))).toEqual([]);
});
