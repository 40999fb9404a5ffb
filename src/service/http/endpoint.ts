import type { Readable } from "node:stream";
import { Agent, type Dispatcher } from "undici";
import { BlocksMissing, codeOf, KeepsweepError, messageOf } from "../../base/error.js";

const CONNECT_TIMEOUT_MS = 10_000;
const SILENCE_TIMEOUT_MS = 120_000;
/** Room for the 10,000 block names that a refused save may list. */
const MAX_ERROR_BYTES = 1024 * 1024;
const MAX_REPLY_BYTES = 400 * 1024 * 1024;

export interface TlsTrust {
  /** PEM certificates to trust in place of the system's. */
  readonly ca?: string[];
  readonly insecure?: boolean;
}

/** A pool of connections. Close it when done. */
export function openConnections({ ca, insecure }: TlsTrust = {}): Dispatcher {
  return new Agent({ connect: { timeout: CONNECT_TIMEOUT_MS, ca, rejectUnauthorized: !insecure } });
}

export interface Call {
  /** Arrays and objects are sent as JSON text. */
  readonly query?: object;
  readonly json?: unknown;
  readonly body?: string | Uint8Array | Readable;
  readonly headers?: Record<string, string>;
  readonly signal?: AbortSignal;
  /** The longest silence before the reply and inside it. 0 waits for ever. */
  readonly timeoutMs?: number;
}

export type Reply = Dispatcher.ResponseData;

/** The service turned the request down for now, so it is safe to send again. */
export class BusyError extends KeepsweepError {
  constructor(
    message: string,
    /** What `Retry-After` asked for, or 0. */
    readonly retryAfterMs: number,
  ) {
    super("unavailable", message);
  }
}

/** One service as one token sees it. Every failure is a `KeepsweepError`; `unavailable` if nothing answered. */
export class Endpoint {
  readonly #urls: string[];

  /** Several URLs are equal servers: one that can't be connected to is passed over. */
  constructor(
    urls: string | readonly string[],
    private readonly token: string,
    private readonly connections: Dispatcher,
  ) {
    this.#urls = [urls].flat();
  }

  get url(): string {
    return this.#urls[0] ?? "(no address configured)";
  }

  /** Resolves once a successful reply has begun. The caller must consume or destroy its body. */
  async send(method: string, path: string, call: Call = {}): Promise<Reply> {
    const reply = await this.#reach(method, path, call);
    if (reply.statusCode < 300) return reply;
    const text = await readText(reply, MAX_ERROR_BYTES).catch(() => "");
    const message = explanation(text) || `${this.url} answered ${reply.statusCode}`;
    if (reply.statusCode !== 503 && reply.statusCode !== 429) {
      throw missingBlocksIn(text, message) ?? KeepsweepError.fromStatus(reply.statusCode, message);
    }
    throw new BusyError(message, 1000 * (Number(reply.headers["retry-after"]) || 0));
  }

  async text(method: string, path: string, call: Call = {}): Promise<string> {
    const reply = await this.send(method, path, call);
    return readText(reply, MAX_REPLY_BYTES).catch((error) => {
      throw new KeepsweepError("unavailable", `the reply from ${this.url} broke off: ${messageOf(error)}`);
    });
  }

  async json<T>(method: string, path: string, call: Call = {}): Promise<T> {
    const text = await this.text(method, path, call);
    try {
      return JSON.parse(text) as T;
    } catch {
      throw new KeepsweepError("failed", `${this.url} did not answer with JSON: check that it is the right service`);
    }
  }

  async #reach(method: string, path: string, call: Call): Promise<Reply> {
    const timeoutMs = call.timeoutMs ?? SILENCE_TIMEOUT_MS;
    const type = call.json === undefined ? {} : { "content-type": "application/json" };
    let failure: unknown = "the config gives no address for it";
    for (const url of [...this.#urls]) {
      try {
        return await this.connections.request({
          origin: new URL(url).origin,
          path: path + queryString(call.query),
          method,
          headers: { authorization: `Bearer ${this.token}`, ...type, ...call.headers },
          body: call.json === undefined ? call.body : JSON.stringify(call.json),
          signal: call.signal,
          headersTimeout: timeoutMs,
          bodyTimeout: timeoutMs,
        });
      } catch (error) {
        call.signal?.throwIfAborted();
        failure = error;
        if (this.#urls[0] === url) this.#urls.push(...this.#urls.splice(0, 1));
        // A request that may have arrived is not sent twice, unless it only reads.
        if (method !== "GET" && !neverConnected(error)) break;
      }
    }
    const message = `can't reach ${this.#urls.join(" or ") || "the service"} (${messageOf(failure).trim()}): ${remedyFor(failure)}`;
    throw new KeepsweepError("unavailable", message, { cause: failure });
  }
}

function remedyFor(failure: unknown): string {
  const code = codeOf(failure);
  if (/^ERR_SSL_(?:WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/.test(code))
    return "it doesn't speak TLS, so use http://";
  if (/^(?:CERT_HAS_EXPIRED|CERT_NOT_YET_VALID)$/.test(code)) return "renew its certificate, or correct this clock";
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") return "use a name that its certificate lists";
  if (/SELF_SIGNED|^UNABLE_TO_(?:GET_ISSUER|VERIFY)/.test(code)) {
    return "trust its certificate with --ca-file, or in a config with Keepsweep.TrustedCertificate";
  }
  return code === "UND_ERR_SOCKET"
    ? "check that it is running, and whether it takes http or https"
    : "check that it is running";
}

function neverConnected(error: unknown): boolean {
  return /^(?:ECONNREFUSED|ENOTFOUND|E(?:HOST|NET)UNREACH|UND_ERR_CONNECT_TIMEOUT)$/.test(codeOf(error));
}

function queryString(query: object = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  const pairs = given.map(([key, value]): [string, string] => [
    key,
    typeof value === "string" ? value : JSON.stringify(value),
  ]);
  return pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : "";
}

async function readText({ body }: Reply, maxBytes: number): Promise<string> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > maxBytes) throw new Error(`it is over ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

function missingBlocksIn(body: string, message: string): BlocksMissing | undefined {
  try {
    const { missing_blocks, more_missing } = JSON.parse(body);
    return Array.isArray(missing_blocks)
      ? new BlocksMissing(message, missing_blocks, more_missing === true)
      : undefined;
  } catch {
    return undefined;
  }
}

function explanation(body: string): string {
  try {
    return (JSON.parse(body) as { errors: string[] }).errors.join("; ");
  } catch {
    // A proxy's error page says less than its status.
    if (body.trimStart().startsWith("<")) return "";
    return body.trim().split("\n")[0]?.slice(0, 1000) ?? "";
  }
}
