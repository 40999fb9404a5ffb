import { randomBytes } from "node:crypto";
import { mkdtemp, readdir, rm, utimes, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { collect } from "../../../src/base/pacing.js";
import { startS3 } from "../../support/s3.js";
import { errorBody, refusal, startS3Proxy } from "../../support/s3-proxy.js";
import { block, describeReplica, listed, openS3, quietRuntime, store, textOf } from "../../support/volumes.js";

const LIFETIME_MS = 100_000;
const foo = block("foo");
const large = block(randomBytes(3_000_000), "sha256");
let s3: Awaited<ReturnType<typeof startS3>>;

beforeAll(async () => {
  // Always s3rver, because these tests move its clock.
  s3 = await startS3("");
});
afterAll(() => s3.stop());

async function setUp(parameters = {}, options = {}) {
  const bucket = await s3.createBucket();
  const proxy = await startS3Proxy(s3.endpoint);
  const spoolFolder = await mkdtemp(join(tmpdir(), "keepsweep-spool-"));
  const pauses = [];
  // Pauses between attempts are noted and skipped. The wait for the trash figures lasts until they are in.
  const sleep = async (ms, signal) => (ms === 1000 ? quietRuntime.clock.sleep(60_000, signal) : pauses.push(ms));
  const volume = await openS3(
    { ...bucket.parameters, Endpoint: proxy.endpoint, ...parameters },
    { blobSigningTtlMs: LIFETIME_MS, blobTrashLifetimeMs: LIFETIME_MS, spoolFolder, ...options },
    { ...quietRuntime, clock: { now: bucket.now, uptime: bucket.now, sleep } },
  );
  onTestFinished(async () => {
    await volume.close();
    await proxy.stop();
    await rm(spoolFolder, { recursive: true });
  });
  const outlive = () => bucket.advance(LIFETIME_MS + 2000);
  const storeOld = (each) => store(volume, each).finally(outlive);
  const trash = (replica) => volume.trash([replica], bucket.now() + LIFETIME_MS);
  return { bucket, proxy, volume, pauses, spoolFolder, outlive, storeOld, trash };
}

const editing = (from: RegExp, to: string) => async (request, forward) => {
  const { status, body } = await forward(request);
  return { status, body: body.toString().replace(from, to) };
};

describe("an S3 volume's layout", () => {
  it.each([
    [0, ""],
    [3, "acb/"],
  ])("is Arvados's, with PrefixLength %i", async (PrefixLength, folder) => {
    const { bucket, volume, storeOld, trash, outlive } = await setUp({ PrefixLength });
    const key = `${folder}acbd18db4cc2f85cedef654fccc4a4d8`;
    const replica = await storeOld(foo);
    expect(await bucket.keys()).toEqual([key, `recent/${key}`]);
    await trash(replica);
    expect(await bucket.keys()).toEqual([`recent/${key}`, `trash/${key}`]);
    await outlive();
    await volume.deleteTrashed((await volume.findTrashed(foo.id))[0], bucket.now());
    expect(await bucket.keys()).toEqual([]);
  });

  it("names SHA-256 blocks by their hex digest, and keeps what else is ours under keepsweep/", async () => {
    const { bucket, volume } = await setUp();
    const { id, mtimeNs } = await store(volume, block("bar", "sha256"));
    await volume.createMarker("marker");
    await volume.setAside(id, mtimeNs);
    const hex = "fcde2b2edba56bf408601fb721fe9b5c338d10ee429ea04fae5511b68fbf8fb9";
    expect(await bucket.keys()).toEqual([`keepsweep/set-aside/${hex}`, "keepsweep/volume.json", `recent/${hex}`]);
  });

  it("passes over other objects, and warns of blocks under another PrefixLength", async () => {
    const { bucket, volume } = await setUp({ IndexPageSize: 1 });
    for (const key of ["README", "backup.tar", `fff/${foo.id.hex}`, `recent/${foo.id.hex}`]) await bucket.put(key);
    expect([await volume.holdsBlocks(), (await volume.usage()).warnings]).toEqual([false, []]);
    await bucket.put(`acb/${foo.id.hex}`, "foo");
    expect([await volume.holdsBlocks(), await listed(volume)]).toEqual([true, []]);
    expect((await volume.usage()).warnings).toEqual([expect.stringMatching(/written with PrefixLength 3/)]);
  });

  it("starts the age of a block without recent/ when it is first asked to trash it", async () => {
    const { bucket, volume, trash, outlive } = await setUp();
    const trashAsListed = async () => outlive().then(async () => trash({ id: foo.id, ...(await volume.stat(foo.id)) }));
    await bucket.put(foo.id.hex, "foo");
    expect([await trashAsListed(), await trashAsListed()]).toEqual([["changed"], ["trashed"]]);
  });

  it("lists a block that a dead keepstore trashed just after a write", async () => {
    const { bucket, volume, storeOld, trash } = await setUp();
    await trash(await storeOld(foo));
    await bucket.put(`recent/${foo.id.hex}`);
    expect(await listed(volume)).toHaveLength(1);
    expect(await bucket.keys()).toContain(foo.id.hex);
  });

  it("goes through the trash without a BlobTrashLifetime, and says so", async () => {
    const { bucket, volume, storeOld } = await setUp({ RaceWindow: "10s" }, { blobTrashLifetimeMs: 0 });
    expect(await volume.trash([await storeOld(foo)], undefined)).toEqual(["trashed"]);
    expect((await volume.findTrashed(foo.id))[0].deadlineMs).toBeLessThanOrEqual(bucket.now() + 21_000);
    expect((await volume.usage()).warnings).toEqual([expect.stringMatching(/^trash is kept for 20s/)]);
  });

  it("warns that UnsafeDelete can lose a write", async () => {
    const { volume } = await setUp({ UnsafeDelete: true }, { blobTrashLifetimeMs: 0 });
    expect((await volume.usage()).warnings).toEqual([expect.stringMatching(/turn UnsafeDelete off/)]);
  });
});

describe("an S3 volume's listing", () => {
  async function withBlocks() {
    const site = await setUp({ IndexPageSize: 2 });
    const blocks = Array.from({ length: 7 }, (_, index) => block(`block ${index}`));
    const replicas = await Promise.all(blocks.map((each) => store(site.volume, each)));
    return { ...site, lines: replicas.map(describeReplica).sort() };
  }

  it("asks for a page only when the one before has been used", async () => {
    const { volume, proxy } = await withBlocks();
    await volume.list("")[Symbol.asyncIterator]().next();
    expect(proxy.requests.filter((line) => line.includes("list-type"))).toHaveLength(3);
  });

  it("goes on past an empty page, and past a throttled one", async () => {
    const { volume, proxy, lines } = await withBlocks();
    const empty = "<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>30</NextContinuationToken>";
    proxy.fault(/^GET \?list-type=2&max-keys=2&prefix=$/, () => ({ status: 200, body: `${empty}</ListBucketResult>` }));
    proxy.fault(/continuation-token/, refusal(503, "SlowDown"), 2);
    expect(await listed(volume)).toEqual(lines);
    expect(proxy.requests.some((line) => line.includes("continuation-token=30&"))).toBe(true);
  });

  it.each([
    ["a later page fails", /continuation-token.*prefix=$/, refusal(500, "InternalError")],
    ["a later page of recent/ fails", /continuation-token.*prefix=recent/, refusal(500, "InternalError")],
    ["a page has no next token", /list-type/, editing(/<NextContinuationToken>.*<\/NextContinuationToken>/, "")],
    ["a page is cut short", /list-type/, editing(/<\/Contents>.*/s, "</Contents>")],
    ["a page is out of order", /list-type/, editing(/(<Contents>.*?<\/Contents>)(<Contents>.*<\/Contents>)/, "$2$1")],
    ["the reply is a web page", /list-type/, () => ({ status: 200, body: "<html><p>Welcome</p></html>" })],
    ["the reply is empty", /list-type/, () => ({ status: 200, body: "" })],
  ])("throws rather than ends early when %s", async (_case, pattern, fault) => {
    const { volume, proxy } = await withBlocks();
    proxy.fault(pattern, fault);
    await expect(listed(volume)).rejects.toThrow(/bucket/);
  });

  it("gives mtimes that a trashing matches, though the server lists milliseconds", async () => {
    const { volume, proxy, storeOld, trash } = await setUp();
    const replica = await storeOld(foo);
    proxy.fault(/list-type/, editing(/\.000Z</g, ".987Z<"));
    expect(await listed(volume)).toEqual([describeReplica(replica)]);
    expect(await trash(replica)).toEqual(["trashed"]);
    expect((await collect(volume.dueTrash(Number.MAX_VALUE))).flat()).toEqual(await volume.findTrashed(foo.id));
  });
});

describe("an S3 volume on a troubled server", () => {
  it("sends a spooled block again after ever longer pauses while it is throttled", async () => {
    const { volume, proxy, pauses } = await setUp();
    proxy.fault(/^PUT/, refusal(503, "SlowDown"), 2);
    proxy.fault(/^PUT/, refusal(429, "TooManyRequests"), 1);
    proxy.fault(/^PUT/, () => Promise.reject(new Error("hang up")), 1);
    expect(await store(volume, large)).toMatchObject({ size: large.bytes.length });
    expect(pauses).toHaveLength(4);
    expect(pauses).toEqual(pauses.toSorted((a, b) => a - b));
  });

  it("gives up after six attempts, and at once when it is refused", async () => {
    const { volume, proxy } = await setUp();
    proxy.fault(/volume.json/, refusal(503, "SlowDown"), 6);
    proxy.fault(/volume.json/, refusal(403, "AccessDenied"));
    await expect(volume.readMarker()).rejects.toThrow(/503 SlowDown/);
    await expect(volume.readMarker()).rejects.toThrow(/403 AccessDenied.*check AccessKeyID/);
    expect(proxy.requests).toHaveLength(7);
  });

  it("times out when the server says nothing", async () => {
    const { volume, proxy } = await setUp({ ReadTimeout: "200ms" });
    proxy.fault(/./, () => undefined);
    await expect(volume.readMarker()).rejects.toThrow(/TimeoutError.*ReadTimeout/);
  });

  it.each(["stall", "drop"])("fails a read whose body comes to a %s", async (cut) => {
    const { bucket, volume, proxy } = await setUp({ ReadTimeout: "1s" });
    await bucket.put(foo.id.hex, "foo");
    proxy.fault(/^GET/, async (request, forward) => ({ ...(await forward(request)), body: "f", cut }));
    await expect(textOf(volume, foo.id)).rejects.toMatchObject({ code: "unavailable" });
  });

  it.each([
    ["an error", errorBody("InternalError")],
    ["an error after spaces that kept the line alive", `${errorBody("InternalError").replace("\n", "    ")}\n`],
    ["nothing", ""],
    ["no result", "<CopyObjectResult/>"],
  ])("keeps a block when its copy answers 200 with %s", async (_case, body) => {
    const { volume, proxy, storeOld, trash } = await setUp();
    const replica = await storeOld(foo);
    proxy.fault(/^COPY/, () => ({ status: 200, body }), 7);
    expect([await trash(replica), await textOf(volume, foo.id)]).toEqual([["failed"], "foo"]);
    expect([await trash(replica), await volume.untrash(foo.id, 0)]).toEqual([["trashed"], true]);
  });

  it("does not repeat a delete that was throttled until its checks were stale", async () => {
    const { volume, proxy, storeOld, trash, outlive } = await setUp();
    const replica = await storeOld(foo);
    proxy.fault(/^DELETE/, () => outlive().then(refusal(503, "SlowDown")), 1);
    expect([await trash(replica), await textOf(volume, foo.id)]).toEqual([["failed"], "foo"]);
  });

  it("trashes and deletes nothing early when the keepstore's clock is ahead of the bucket's", async () => {
    const { volume, trash, outlive } = await setUp();
    const replica = await store(volume, foo);
    expect(await trash(replica)).toEqual(["changed"]);
    await outlive();
    await trash(replica);
    const [[trashed]] = await collect(volume.dueTrash(Number.MAX_VALUE));
    expect(await volume.deleteTrashed(trashed, Number.MAX_VALUE)).toBe(false);
  });

  it.each(["md5", "sha256"])("has the server refuse an upload whose %s changed on the way", async (hash) => {
    const { volume, proxy } = await setUp();
    proxy.fault(/^PUT/, (request, forward) => forward({ ...request, body: "fOo" }));
    await expect(store(volume, block("foo", hash))).rejects.toThrow(/BadDigest/);
  });

  it("is full for a minute after a write was over the quota", async () => {
    const { bucket, volume, proxy } = await setUp();
    proxy.fault(/^PUT/, refusal(403, "QuotaExceeded"), 1);
    await expect(store(volume, foo)).rejects.toMatchObject({ code: "full" });
    await expect(volume.draft()).rejects.toMatchObject({ code: "full" });
    await bucket.advance(60_000);
    expect([await volume.isFull(0), (await store(volume, foo)).size]).toEqual([false, 3]);
  });

  it.each([
    ["Enabled", [expect.stringMatching(/^bucket versioning is on/)]],
    ["Suspended", []],
  ])("warns when versioning would keep deleted blocks: %s", async (status, warnings) => {
    const { volume, proxy } = await setUp();
    const body = `<VersioningConfiguration><Status>${status}</Status></VersioningConfiguration>`;
    proxy.fault(/versioning/, () => ({ status: 200, body }));
    expect((await volume.usage()).warnings).toEqual(warnings);
  });

  it("says so when it may not ask about versioning", async () => {
    const { volume, proxy } = await setUp();
    proxy.fault(/versioning/, refusal(403, "AccessDenied"));
    expect((await volume.usage()).warnings).toEqual([expect.stringMatching(/allow s3:GetBucketVersioning/)]);
  });

  it("creates its marker on a server that has no conditional writes", async () => {
    const { volume, proxy } = await setUp();
    proxy.fault(/^PUT/, (request, forward) =>
      request.headers["if-none-match"] ? refusal(501, "NotImplemented")() : forward(request),
    );
    expect(await volume.createMarker("marker")).toBe("marker");
  });

  it("does not take a missing bucket for an empty one", async () => {
    const { volume } = await setUp({ Bucket: "no-such-bucket" });
    await expect(volume.readMarker()).rejects.toThrow(/create the bucket, or correct Bucket/);
    await expect(listed(volume)).rejects.toThrow(/NoSuchBucket/);
  });
});

describe("opening an S3 volume", () => {
  it.each([
    [{ Endpoint: "" }, /needs a Region/],
    [{ Endpoint: "127.0.0.1:9" }, /needs an Endpoint like/],
    [{ Endpoint: "http://me:hunter2@127.0.0.1:9" }, /^(?!.*hunter2).*without a password/],
    [{ SecretAccessKey: "" }, /needs both/],
  ])("refuses %o", async (parameters, message) => {
    const sound = { Bucket: "b", Endpoint: s3.endpoint, AccessKeyID: "S3RVER", SecretAccessKey: "S3RVER" };
    await expect(openS3({ ...sound, ...parameters }, {})).rejects.toThrow(message);
  });

  it("spools to files without a name, and removes old ones that a crash left named", async () => {
    const { volume, spoolFolder } = await setUp();
    const draft = await volume.draft();
    await draft.write(large.bytes);
    expect(await readdir(spoolFolder)).toEqual([]);
    await draft.discard();
    const [old, young] = [`spool-${"0".repeat(36)}`, `spool-${"1".repeat(36)}`];
    for (const name of [old, young, "notes"]) await writeFile(join(spoolFolder, name), "");
    for (const name of [old, "notes"]) await utimes(join(spoolFolder, name), 1, 1);
    expect(await volume.removeDrafts(Date.now() - 3_600_000)).toBe(1);
    expect(await readdir(spoolFolder)).toEqual(["notes", young]);
  });
});
