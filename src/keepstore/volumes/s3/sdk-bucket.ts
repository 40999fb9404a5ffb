import { Readable } from "node:stream";
import {
  CopyObjectCommand,
  DeleteObjectCommand,
  GetBucketVersioningCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  type S3Client,
} from "@aws-sdk/client-s3";
import { codeOf } from "../../../base/error.js";
import type { Runtime } from "../../../service/runtime.js";
import {
  type Bucket,
  type ListedObject,
  type ObjectContent,
  type ObjectHead,
  type ObjectStat,
  STAMP_MS,
  type Upload,
} from "./bucket.js";
import { describeFailure, mayPass, nameOf, statusOf } from "./failures.js";

const MOST_ATTEMPTS = 6;
const FIRST_PAUSE_MS = 100;
const SETTLE_MS = 500;

type Headers = Record<string, string | undefined>;

/** Listings have milliseconds and HEAD replies don't, and the two must agree. */
function statOf(size: number | undefined, modified: Date | undefined): ObjectStat {
  if (size === undefined || !modified) throw new Error("the reply lacks an object's size or time");
  return { size, modifiedMs: Math.floor(modified.getTime() / STAMP_MS) * STAMP_MS };
}

/** A bucket behind the AWS SDK. Retries are ours, since the SDK can't repeat a stream or give up a stale delete. */
export class SdkBucket implements Bucket {
  readonly #closing = new AbortController();

  constructor(
    private readonly client: S3Client,
    private readonly name: string,
    private readonly pageSize: number,
    private readonly runtime: Pick<Runtime, "clock" | "random">,
  ) {}

  head(key: string): Promise<ObjectHead | undefined> {
    return this.#attempt(`HEAD ${key}`, async () => {
      const command = new HeadObjectCommand({ Bucket: this.name, Key: key });
      let seenMs = Number.NaN;
      command.middlewareStack.add(
        (next) => async (input) => {
          const result = await next(input);
          seenMs = Date.parse((result.response as { headers: Headers }).headers.date ?? "");
          return result;
        },
        { step: "build" },
      );
      try {
        const reply = await this.client.send(command);
        if (Number.isNaN(seenMs)) throw new Error("the reply has no Date header");
        return { ...statOf(reply.ContentLength, reply.LastModified), seenMs };
      } catch (error) {
        if (statusOf(error) === 404) return undefined;
        throw error;
      }
    });
  }

  get(key: string): Promise<ObjectContent | undefined> {
    return this.#attempt(`GET ${key}`, async () => {
      const reply = await this.client.send(new GetObjectCommand({ Bucket: this.name, Key: key })).catch(ifNoSuchKey);
      if (!reply) return undefined;
      // An error that comes before the caller starts to read is thrown when it does.
      const body = (reply.Body as Readable).on("error", () => {});
      const release = () => void body.destroy();
      try {
        return { ...statOf(reply.ContentLength, reply.LastModified), chunks: this.#chunks(key, body), release };
      } catch (error) {
        release();
        throw error;
      }
    });
  }

  async put(key: string, upload?: Upload): Promise<void> {
    const object = { Bucket: this.name, Key: key, ContentType: "application/octet-stream" };
    await this.#attempt(`PUT ${key}`, async () => {
      if (!upload) return this.client.send(new PutObjectCommand({ ...object, Body: Buffer.alloc(0) }));
      const { id, size } = upload;
      const broken = new AbortController();
      const Body = Readable.from(upload.read(), { objectMode: false }).on("error", (error) => broken.abort(error));
      const ContentMD5 = id.hash === "md5" ? id.digest.toString("base64") : undefined;
      const command = new PutObjectCommand({ ...object, Body, ContentLength: size, ContentMD5 });
      command.middlewareStack.add(
        (next) => (input) => {
          if (id.hash === "sha256") (input.request as { headers: Headers }).headers["x-amz-content-sha256"] = id.hex;
          return next(input);
        },
        { step: "build" },
      );
      try {
        return await this.client.send(command, { abortSignal: broken.signal });
      } catch (error) {
        const cause = broken.signal.reason ?? error;
        // A refusal can come before the body has been sent, and would leave the connection waiting for the rest.
        broken.abort();
        throw cause;
      } finally {
        Body.destroy();
      }
    });
  }

  async create(key: string, text: string): Promise<void> {
    await this.#attempt(`PUT ${key}`, () =>
      this.client
        .send(new PutObjectCommand({ Bucket: this.name, Key: key, Body: text, IfNoneMatch: "*" }))
        .catch((error) => {
          if (statusOf(error) === 412) return;
          if (statusOf(error) !== 501) throw error;
          return this.client.send(new PutObjectCommand({ Bucket: this.name, Key: key, Body: text }));
        }),
    );
    // Some servers ignore the condition. Keepstores that start together then agree on the last write.
    await this.runtime.clock.sleep(SETTLE_MS, this.#closing.signal);
  }

  copy(from: string, to: string): Promise<boolean> {
    return this.#attempt(`copying ${from} to ${to}`, async () => {
      const command = new CopyObjectCommand({ Bucket: this.name, CopySource: `${this.name}/${from}`, Key: to });
      const reply = await this.client.send(command).catch(ifNoSuchKey);
      // The status is sent before the copy is made, so only a result in the body shows that it was.
      if (reply && !reply.CopyObjectResult?.LastModified) throw new Error("the reply doesn't confirm the copy");
      return reply !== undefined;
    });
  }

  async delete(key: string, beforeSending?: () => void): Promise<void> {
    const send = () => this.client.send(new DeleteObjectCommand({ Bucket: this.name, Key: key })).catch(ifNoSuchKey);
    await this.#attempt(`DELETE ${key}`, send, beforeSending);
  }

  async *list(prefix: string): AsyncGenerator<ListedObject[]> {
    let token: string | undefined;
    do {
      const page = await this.#attempt(`listing ${prefix}*`, () => this.#page(prefix, token));
      token = page.token;
      yield page.objects;
    } while (token !== undefined);
  }

  keepsVersions(): Promise<boolean | undefined> {
    return this.#attempt("checking versioning", async () => {
      try {
        return (await this.client.send(new GetBucketVersioningCommand({ Bucket: this.name }))).Status === "Enabled";
      } catch (error) {
        if (statusOf(error) === 403) return undefined;
        if (statusOf(error) === 405 || statusOf(error) === 501) return false;
        throw error;
      }
    });
  }

  close(): void {
    this.#closing.abort();
    this.client.destroy();
  }

  async #page(Prefix: string, ContinuationToken: string | undefined) {
    const reply = await this.client.send(
      new ListObjectsV2Command({ Bucket: this.name, Prefix, ContinuationToken, MaxKeys: this.pageSize }),
    );
    const token = reply.IsTruncated ? reply.NextContinuationToken : undefined;
    if (reply.IsTruncated === undefined) throw new Error("the reply is not a listing");
    if (reply.IsTruncated && (!token || token === ContinuationToken)) throw new Error("the listing has no next page");
    const objects = (reply.Contents ?? []).map(({ Key, Size, LastModified }) => {
      if (!Key?.startsWith(Prefix)) throw new Error("the listing holds a key that was not asked for");
      return { key: Key, ...statOf(Size, LastModified) };
    });
    return { objects, token };
  }

  async *#chunks(key: string, body: Readable): AsyncGenerator<Buffer> {
    try {
      yield* body;
    } catch (error) {
      throw describeFailure(`bucket ${this.name}: GET ${key}`, error);
    }
  }

  async #attempt<T>(what: string, send: () => Promise<T>, beforeSending?: () => void): Promise<T> {
    const { signal } = this.#closing;
    let timeouts = 0;
    for (let attempt = 1; ; attempt++) {
      beforeSending?.();
      try {
        signal.throwIfAborted();
        return await send();
      } catch (error) {
        // A timeout has cost minutes already, so it gets one more chance only.
        if (nameOf(error) === "TimeoutError" && !codeOf(error)) timeouts++;
        if (attempt === MOST_ATTEMPTS || timeouts > 1 || signal.aborted || !mayPass(error)) {
          throw describeFailure(`bucket ${this.name}: ${what}`, error);
        }
      }
      const jitter = 0.5 + this.runtime.random(1).readUInt8() / 512;
      await this.runtime.clock.sleep(FIRST_PAUSE_MS * 2 ** (attempt - 1) * jitter, signal);
    }
  }
}

/** Any other 404, such as a missing bucket or a wrong endpoint, says nothing about the object. */
function ifNoSuchKey(error: unknown): undefined {
  if (nameOf(error) !== "NoSuchKey") throw error;
  return undefined;
}
