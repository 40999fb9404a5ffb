import { randomUUID } from "node:crypto";
import type { Dispatcher } from "undici";
import { clockSkewMs } from "../../base/clock-watch.js";
import { KeepsweepError, messageOf } from "../../base/error.js";
import { formatDuration } from "../../base/time.js";
import type { ClusterStatus, KeepstoreStatus } from "../../format/api/status.js";
import { BlockId } from "../../format/block/block-id.js";
import { safetyMarginMs } from "../../format/block/signature.js";
import type { CatalogState } from "../../format/wire/pass.js";
import { Endpoint } from "../../service/http/endpoint.js";

const timeoutMs = 30_000;

export interface Finding {
  readonly service: "catalog" | "keepstore" | "balancer";
  readonly url: string;
  readonly check: "reachable" | "clock" | "signing" | "volumes" | "write and read" | "health";
  /** What is wrong and what to do, or null. */
  readonly problem: string | null;
}

type Checks = Partial<Record<Finding["check"], string | null>>;
type Signing = Pick<CatalogState, "signing_ttl_ms" | "signing_fingerprint">;

/** Tries each service of a live cluster, and adds what `status` finds. It leaves a small block on each keepstore, which is collected in time. */
export async function examineCluster(
  catalogUrls: readonly string[],
  token: string,
  connections: Dispatcher,
): Promise<Finding[]> {
  const at = (urls: string | readonly string[]) => new Endpoint(urls, token, connections);
  const status = await at(catalogUrls).json<ClusterStatus>("GET", "/keepsweep/v1/status", { timeoutMs });
  const findings = async (service: Finding["service"], url: string, checks: Checks | Promise<Checks>) =>
    Object.entries(await checks).map(([check, problem]) => ({ service, url, check, problem }) as Finding);
  const all = await Promise.all([
    ...catalogUrls.map((url) => findings("catalog", url, examineCatalog(at(url), status.catalog))),
    ...status.keepstores.map((one) =>
      findings("keepstore", one.url, examineKeepstore(at(one.url), one, status.catalog)),
    ),
    ...status.balancers.map(({ url, error, clock_skew_ms }) =>
      findings("balancer", url, {
        reachable: error,
        ...(!error && { clock: skewProblem(clock_skew_ms, status.catalog) }),
      }),
    ),
  ]);
  const health = (status.problems.length > 0 ? status.problems : [null]).map(
    (problem): Finding => ({ service: "catalog", url: catalogUrls[0] ?? "", check: "health", problem }),
  );
  return [...all.flat(), ...health];
}

async function examineCatalog(catalog: Endpoint, reference: Signing): Promise<Checks> {
  try {
    const askedAt = Date.now();
    const state = await catalog.json<CatalogState>("GET", "/keepsweep/v1/state", { timeoutMs });
    const clock = skewProblem(clockSkewMs(state.now_ms, askedAt, Date.now()), reference, "this machine's");
    return { reachable: null, clock, signing: signingProblem(state, reference) };
  } catch (error) {
    return { reachable: messageOf(error) };
  }
}

async function examineKeepstore(keepstore: Endpoint, status: KeepstoreStatus, catalog: Signing): Promise<Checks> {
  const { error, state, clock_skew_ms } = status;
  if (error) return { reachable: error };
  // An Arvados keepstore says nothing of itself.
  const described = state && {
    clock: skewProblem(clock_skew_ms, catalog),
    signing: signingProblem(state, catalog),
    volumes:
      state.mounts.flatMap(({ uuid, offline }) => (offline ? [`${uuid} is offline: ${offline}`] : [])).join("; ") ||
      null,
  };
  const takesWrites = state?.mounts.some(({ allow_write, draining }) => allow_write && !draining) ?? true;
  const written = takesWrites && { "write and read": await writeAndRead(keepstore).then(() => null, messageOf) };
  return { reachable: null, ...described, ...written };
}

async function writeAndRead(keepstore: Endpoint): Promise<void> {
  // New each time: a block that is there already would only be touched.
  const body = `keepsweep doctor ${randomUUID()}\n`;
  const locator = await keepstore.text("PUT", `/${BlockId.of(Buffer.from(body), "md5")}`, { body, timeoutMs });
  if ((await keepstore.text("GET", `/${locator.trim()}`, { timeoutMs })) === body) return;
  throw new KeepsweepError("corrupt", "it gave back other bytes than were written: check its volumes and any proxy");
}

function skewProblem(skewMs: number, { signing_ttl_ms }: Signing, whose = "the catalog's"): string | null {
  if (Math.abs(skewMs) <= safetyMarginMs(signing_ttl_ms)) return null;
  const distance = `${formatDuration(Math.abs(skewMs), 2)} ${skewMs > 0 ? "ahead of" : "behind"}`;
  return `its clock is ${distance} ${whose}: set both by NTP`;
}

function signingProblem(theirs: Signing, catalog: Signing): string | null {
  const remedy = "give every service the same config, and restart it";
  if (theirs.signing_ttl_ms !== catalog.signing_ttl_ms) {
    const [one, other] = [theirs, catalog].map(({ signing_ttl_ms }) => formatDuration(signing_ttl_ms));
    return `its BlobSigningTTL is ${one}, and the catalog's is ${other}: ${remedy}`;
  }
  return theirs.signing_fingerprint === catalog.signing_fingerprint
    ? null
    : `its BlobSigningKey is not the catalog's: ${remedy}`;
}
