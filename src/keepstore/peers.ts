import type { Dispatcher } from "undici";
import { hasCode, KeepsweepError } from "../base/error.js";
import { catalogUrls, signerOf } from "../config/config.js";
import { randomText } from "../format/api/uuid.js";
import { matchesSecret } from "../service/http/auth.js";
import { Endpoint } from "../service/http/endpoint.js";
import type { Runtime } from "../service/runtime.js";
import type { Peers } from "./keepstore.js";

const CATALOG_TIMEOUT_MS = 5000;
/** The catalog has the other replicas of every surplus one read. */
const CLEARANCE_TIMEOUT_MS = 30 * 60_000;
const TOKEN_CACHE_MS = 60_000;
const MAX_CACHED_TOKENS = 10_000;

export function httpPeers({ config, clock, random }: Runtime, connections: Dispatcher): Peers {
  const catalog = new Endpoint(catalogUrls(config), config.SystemRootToken, connections);
  const signer = signerOf(config);
  // A list may name any server, so what is sent there must be worth nothing beyond the one block.
  const token = `pull-${randomText(24, random)}`;
  return {
    async catalogState() {
      if (config.Keepsweep.Catalog === "arvados") return undefined;
      return catalog.json("GET", "/keepsweep/v1/state", { timeoutMs: CATALOG_TIMEOUT_MS });
    },
    clearDeletions: (json, signal) =>
      catalog.json("POST", "/keepsweep/v1/clearance", { json, signal, timeoutMs: CLEARANCE_TIMEOUT_MS }),
    async *fetchBlock(server, { id, size }, signal) {
      const locator = `${id}+${size}+${signer.hint(id, token, clock.now() + signer.ttlMs + 1000)}`;
      yield* (await new Endpoint(server, token, connections).send("GET", `/${locator}`, { signal })).body;
    },
  };
}

/** Refuses a token unless it is the root token or the catalog has accepted it within the last minute. */
export function writerCheck({ config, clock }: Runtime, connections: Dispatcher): (token: string) => Promise<void> {
  const checks = new Map<string, { until: number; verdict: Promise<void> }>();

  async function ask(token: string): Promise<void> {
    if (matchesSecret(token, config.SystemRootToken)) return;
    try {
      const catalog = new Endpoint(catalogUrls(config), token, connections);
      const user = await catalog.json<{ is_active?: boolean }>("GET", "/arvados/v1/users/current", {
        timeoutMs: CATALOG_TIMEOUT_MS,
      });
      if (user.is_active === false) throw new KeepsweepError("forbidden", "inactive");
    } catch (error) {
      checks.delete(token);
      if (hasCode(error, "unauthenticated", "forbidden")) {
        throw new KeepsweepError("unauthenticated", "the catalog does not accept this token");
      }
      throw new KeepsweepError("unavailable", "the catalog can't be reached to check this token: try again");
    }
  }

  return async (token) => {
    if (!config.Keepsweep.VerifyTokens) return;
    const now = clock.now();
    let check = checks.get(token);
    if (!check || check.until <= now || check.until > now + TOKEN_CACHE_MS) {
      if (checks.size >= MAX_CACHED_TOKENS) checks.delete(checks.keys().next().value as string);
      check = { until: now + TOKEN_CACHE_MS, verdict: ask(token) };
      checks.set(token, check);
    }
    await check.verdict;
  };
}
