import { createHash, randomUUID } from "node:crypto";
import { mkdir, mkdtemp, rename, rm, utimes, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import {
  CreateBucketCommand,
  DeleteBucketCommand,
  DeleteObjectCommand,
  PutObjectCommand,
  paginateListObjectsV2,
  S3Client,
} from "@aws-sdk/client-s3";
import pLimit from "p-limit";
import S3rver from "s3rver";

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

/**
 * An S3 server for tests: s3rver on loopback, or the one that KEEPSWEEP_TEST_S3 names as
 * http://ACCESS_KEY:SECRET@HOST:PORT. Tests use only buckets that they make, and `stop` removes those.
 */
export async function startS3(url = process.env.KEEPSWEEP_TEST_S3) {
  const server = url ? namedServer(new URL(url)) : await startS3rver();
  const { Endpoint, AccessKeyID, SecretAccessKey } = server;
  const client = new S3Client({
    endpoint: Endpoint,
    region: "us-east-1",
    forcePathStyle: true,
    credentials: { accessKeyId: AccessKeyID, secretAccessKey: SecretAccessKey },
    requestChecksumCalculation: "WHEN_REQUIRED",
  });
  const buckets = [];

  async function createBucket() {
    const Bucket = `keepsweep-test-${randomUUID()}`;
    await client.send(new CreateBucketCommand({ Bucket }));
    const bucket = {
      /** A volume's DriverParameters. */
      parameters: { Bucket, Endpoint, AccessKeyID, SecretAccessKey, UsePathStyle: true },
      now: () => Date.now() + server.aheadMs(Bucket),
      /** s3rver's clock is moved, by under 15 minutes in all; any other server is waited for. */
      advance: (ms) => server.advance(Bucket, ms),
      put: (Key, Body = Buffer.alloc(0)) => client.send(new PutObjectCommand({ Bucket, Key, Body })),
      delete: (Key) => client.send(new DeleteObjectCommand({ Bucket, Key })),
      async keys() {
        const keys = [];
        for await (const page of paginateListObjectsV2({ client }, { Bucket })) {
          keys.push(...(page.Contents ?? []).map(({ Key }) => Key));
        }
        return keys;
      },
    };
    buckets.push(bucket);
    return bucket;
  }

  async function stop() {
    for (const bucket of url ? buckets : []) {
      await pLimit(8).map(await bucket.keys(), bucket.delete);
      await client.send(new DeleteBucketCommand({ Bucket: bucket.parameters.Bucket }));
    }
    client.destroy();
    await server.stop();
  }

  return { endpoint: Endpoint, client, createBucket, stop };
}

function namedServer(url: URL) {
  return {
    Endpoint: url.origin,
    AccessKeyID: decodeURIComponent(url.username),
    SecretAccessKey: decodeURIComponent(url.password),
    aheadMs: () => 0,
    advance: (_bucket, ms) => setTimeout(ms),
    stop() {},
  };
}

async function startS3rver() {
  const directory = await mkdtemp(join(tmpdir(), "keepsweep-s3-"));
  const server = new S3rver({ address: "127.0.0.1", port: 0, silent: true, directory, vhostBuckets: false });
  const ahead = new Map();
  const aheadMs = (bucket) => ahead.get(bucket) ?? 0;
  replaceObjectsWhole(server.store);
  server.middleware.splice(-1, 0, pageWithoutDes);
  server.middleware.unshift(behaveLikeS3(server.store, aheadMs));
  const { port } = await server.run();
  return {
    Endpoint: `http://127.0.0.1:${port}`,
    AccessKeyID: "S3RVER",
    SecretAccessKey: "S3RVER",
    aheadMs,
    advance: async (bucket, ms) => void ahead.set(bucket, aheadMs(bucket) + ms),
    async stop() {
      server.httpServer.closeAllConnections();
      await server.close();
      await rm(directory, { recursive: true, force: true, maxRetries: 3 });
    },
  };
}

/** s3rver's requests are not atomic, and it checks neither digests nor conditions. */
function behaveLikeS3(store, aheadMs) {
  const queues = new Map();
  return async (context, next) => {
    const [, bucket, ...parts] = context.path.split("/");
    const key = parts.join("/");
    const writes = context.method === "PUT" && key !== "";
    const refuse = (status, code) =>
      Object.assign(context, { status, type: "xml", body: `<Error><Code>${code}</Code></Error>` });
    if (writes) {
      context.req.whole = await buffer(context.req).catch(() => undefined);
      if (!context.req.whole) return refuse(400, "IncompleteBody");
      if (!matchesDigests(context, context.req.whole)) return refuse(400, "BadDigest");
    }
    if (!queues.has(bucket)) queues.set(bucket, pLimit(1));
    await queues.get(bucket)(async () => {
      if (writes && context.get("if-none-match") && (await store.existsObject(bucket, key))) {
        return refuse(412, "PreconditionFailed");
      }
      const now = new Date(Date.now() + aheadMs(bucket));
      context.set("Date", now.toUTCString());
      await next();
      if (writes && context.status === 200) await utimes(store.getResourcePath(bucket, key, "object"), now, now);
    });
  };
}

function matchesDigests(context, body: Buffer) {
  const [md5, sha256] = [context.get("content-md5"), context.get("x-amz-content-sha256")];
  if (md5 && md5 !== createHash("md5").update(body).digest("base64")) return false;
  return sha256.length !== 64 || sha256 === createHash("sha256").update(body).digest("hex");
}

/** s3rver overwrites a file that a reader has open, and answers before it has finished writing. */
function replaceObjectsWhole(store) {
  store.putObject = async ({ bucket, key, content: { whole }, metadata }) => {
    const path = store.getResourcePath(bucket, key, "object");
    const md5 = createHash("md5").update(whole).digest("hex");
    await mkdir(dirname(path), { recursive: true });
    await writeFile(`${path}.new`, whole);
    await rename(`${path}.new`, path);
    await store.putMetadata(bucket, key, metadata, md5);
    return { size: whole.length, md5 };
  };
}

/** s3rver encrypts continuation tokens with DES, which OpenSSL 3 refuses. Its older listing needs none. */
async function pageWithoutDes(context, next) {
  const { "list-type": version, "continuation-token": token, ...query } = context.query;
  if (version !== "2") return next();
  context.query = { ...query, marker: Buffer.from(token ?? "", "hex").toString() };
  await next();
  const page = context.body?.ListBucketResult;
  if (page?.IsTruncated) page.NextContinuationToken = Buffer.from(page.Contents.at(-1).Key).toString("hex");
}
