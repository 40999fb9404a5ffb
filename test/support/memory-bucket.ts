import { collect } from "../../src/base/pacing.js";
import type { Bucket } from "../../src/keepstore/volumes/s3/bucket.js";

export interface BucketRequest {
  readonly method: "head" | "get" | "put" | "copy" | "delete" | "list";
  /** For a copy, the destination. */
  readonly key: string;
}

/** Decides when, and whether, a request takes effect, and what its sender hears. `apply` is atomic. */
export type Network = <T>(request: BucketRequest, apply: () => T) => Promise<T>;

/** A bucket without a server, a disk or a timer. Each keepstore reaches it through a network of the test's choosing. */
export class MemoryBucket {
  readonly objects = new Map<string, { bytes: Buffer; modifiedMs: number }>();

  constructor(
    private readonly now: () => number,
    private readonly pageSize = 1000,
  ) {}

  connect(network: Network = async (_request, apply) => apply()): Bucket {
    const { objects } = this;
    return {
      head: (key) =>
        network({ method: "head", key }, () =>
          objects.has(key) ? { ...this.#stat(key), seenMs: this.#stamp() } : undefined,
        ),
      get: (key) =>
        network({ method: "get", key }, () =>
          objects.has(key) ? { ...this.#stat(key), chunks: once(objects.get(key).bytes), release() {} } : undefined,
        ),
      put: async (key, upload) => {
        const bytes = Buffer.concat(upload ? await collect(upload.read()) : []);
        await network({ method: "put", key }, () => this.store(key, bytes));
      },
      create: (key, text) =>
        network({ method: "put", key }, () => {
          if (!objects.has(key)) this.store(key, Buffer.from(text));
        }),
      copy: (from, key) =>
        network({ method: "copy", key }, () => {
          const source = objects.get(from);
          if (source) this.store(key, source.bytes);
          return source !== undefined;
        }),
      delete: async (key, beforeSending) => {
        beforeSending?.();
        await network({ method: "delete", key }, () => objects.delete(key));
      },
      list: (prefix) => this.#list(prefix, network),
      keepsVersions: async () => false,
      close() {},
    };
  }

  store(key: string, bytes: Buffer) {
    this.objects.set(key, { bytes, modifiedMs: this.#stamp() });
  }

  async *#list(prefix: string, network: Network) {
    for (let after = ""; ; ) {
      const page = await network({ method: "list", key: prefix }, () =>
        [...this.objects.keys()]
          .filter((key) => key.startsWith(prefix) && key > after)
          .sort()
          .slice(0, this.pageSize)
          .map((key) => ({ key, ...this.#stat(key) })),
      );
      yield page;
      if (page.length < this.pageSize) return;
      after = page.at(-1).key;
    }
  }

  #stat(key: string) {
    const { bytes, modifiedMs } = this.objects.get(key);
    return { size: bytes.length, modifiedMs };
  }

  #stamp() {
    return Math.floor(this.now() / 1000) * 1000;
  }
}

async function* once(bytes: Buffer) {
  yield bytes;
}
