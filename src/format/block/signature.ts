import { createHmac, timingSafeEqual } from "node:crypto";
import type { BlockId } from "./block-id.js";
import { hmacSha1 } from "./hmac.js";
import type { Locator } from "./locator.js";

type SignatureCheck =
  { readonly verdict: "valid" | "expired"; readonly expiresAtMs: number } | { readonly verdict: "missing" | "wrong" };

type Mac = ReturnType<typeof hmacSha1>;

const SIGNATURE_HINT = /^A([0-9a-f]{40})@([0-9a-f]{8})$/;
const LATEST_EXPIRY_SECONDS = 0xffffffff;

/** Makes and checks the `+A` hints that promise one token a block until a date. */
export class Signer {
  readonly #ttlHex: string;
  readonly #mac: Mac;
  readonly #acceptedMacs: Mac[];

  /** Signs with `key`. Signatures under `previousKeys` stay valid, so that a key can be rotated. */
  constructor(
    private readonly key: string,
    readonly ttlMs: number,
    previousKeys: readonly string[] = [],
  ) {
    this.#ttlHex = Math.floor(ttlMs / 1000).toString(16);
    this.#mac = hmacSha1(key);
    this.#acceptedMacs = [this.#mac, ...previousKeys.map(hmacSha1)];
  }

  /** The hint, without its plus sign. The expiry is rounded down, so it never promises more than was asked. */
  hint(id: BlockId, token: string, expiresAtMs: number): string {
    const seconds = Math.min(Math.floor(expiresAtMs / 1000), LATEST_EXPIRY_SECONDS);
    const expiry = seconds.toString(16).padStart(8, "0");
    return `A${this.#mac(this.#message(id, token, expiry))}@${expiry}`;
  }

  check(locator: Locator, token: string, nowMs: number): SignatureCheck {
    const hint = locator.hints.find((candidate) => candidate.startsWith("A"));
    if (hint === undefined) return { verdict: "missing" };
    const [, mac, expiry] = SIGNATURE_HINT.exec(hint) ?? [];
    if (mac === undefined || expiry === undefined) return { verdict: "wrong" };
    const expiresAtMs = Number.parseInt(expiry, 16) * 1000;
    if (expiresAtMs <= nowMs) return { verdict: "expired", expiresAtMs };
    const [given, message] = [Buffer.from(mac), this.#message(locator.id, token, expiry)];
    const made = (macOf: Mac) => timingSafeEqual(given, Buffer.from(macOf(message)));
    if (this.#acceptedMacs.some(made)) return { verdict: "valid", expiresAtMs };
    return { verdict: "wrong" };
  }

  /** Equal between two services exactly when their key and TTL are. It is no signature of any block. */
  get fingerprint(): string {
    return createHmac("sha256", this.key).update(`fingerprint@${this.#ttlHex}`).digest("hex").slice(0, 16);
  }

  #message(id: BlockId, token: string, expiry: string): string {
    return `${id.name}@${token}@${expiry}@${this.#ttlHex}`;
  }
}

/** When a locator's signature says that it expires. Only a `Signer` can tell whether it is genuine. */
export function claimedExpiryMs({ hints }: Locator): number | undefined {
  const expiry = SIGNATURE_HINT.exec(hints.find((hint) => hint.startsWith("A")) ?? "")?.[2];
  return expiry === undefined ? undefined : Number.parseInt(expiry, 16) * 1000;
}

/** Allows for clock skew and for commits in flight: a tenth of the TTL, at most an hour. */
export function safetyMarginMs(ttlMs: number): number {
  return Math.min(Math.ceil(ttlMs / 10), 3_600_000);
}

/** No valid signature exists for a block that was last written, or lost its last reference, before this time. */
export function trashCutoff(nowMs: number, ttlMs: number): number {
  return nowMs - ttlMs - safetyMarginMs(ttlMs);
}
