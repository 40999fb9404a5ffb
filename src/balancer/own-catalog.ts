import type { Dispatcher } from "undici";
import { hasCode, KeepsweepError } from "../base/error.js";
import { linkToKeepstore } from "../client/admin/keepstore-link.js";
import { catalogUrls } from "../config/config.js";
import type { PassReport } from "../format/wire/pass.js";
import { decodeRoots } from "../format/wire/roots.js";
import { type Call, Endpoint } from "../service/http/endpoint.js";
import type { Runtime } from "../service/runtime.js";
import type { CatalogLink } from "./catalog-link.js";

/** A standby waits at most this long for a balancer that died in a pass. */
const TURN_MS = 15_000;

/** Keepsweep's own catalog, over HTTP. `holder` names this balancer, and should stay the same across restarts. */
export function ownCatalog({ config, clock }: Runtime, connections: Dispatcher, holder: string): CatalogLink {
  const endpoint = new Endpoint(catalogUrls(config), config.SystemRootToken, connections);
  const ask = <T>(method: string, path: string, call?: Call) =>
    endpoint.json<T>(method, `/keepsweep/v1/${path}`, call).catch((error) => {
      if (!hasCode(error, "not_found")) throw error;
      const remedy = "at an Arvados site, give --catalog arvados or set Keepsweep.Catalog";
      throw new KeepsweepError("invalid", `${endpoint.url} is not a Keepsweep catalog: ${remedy}`);
    });
  const post = <T>(path: string, json: unknown) => ask<T>("POST", path, { json });
  const takeTurn = async (for_ms: number) => (await post<{ granted: boolean }>("turn", { holder, for_ms })).granted;

  async function keepTurn(done: AbortSignal, lost: AbortController): Promise<void> {
    for (await clock.sleep(TURN_MS / 3, done); !done.aborted; await clock.sleep(TURN_MS / 3, done)) {
      // A catalog that doesn't answer gives the turn to nobody else either.
      if (!(await takeTurn(TURN_MS).catch(() => true))) {
        lost.abort(new KeepsweepError("superseded", "another balancer took over"));
      }
    }
  }

  return {
    keepsMarks: true,
    state: () => ask("GET", "state"),
    keepstores: async () =>
      config.keepstores.map((address) => linkToKeepstore(address, config.SystemRootToken, connections)),
    unknownMarks: (remembered) => post("marks/unknown", { remembered }),
    recordMark: (request) => post("marks", request),
    async duringTurn(work) {
      if (!(await takeTurn(TURN_MS))) return undefined;
      const [done, lost] = [new AbortController(), new AbortController()];
      const keeping = keepTurn(done.signal, lost);
      try {
        return await work(lost.signal);
      } finally {
        done.abort();
        await keeping;
        await takeTurn(0).catch(() => {});
      }
    },
    async *roots(cutoff_ms, mark, signal) {
      yield* decodeRoots(
        (await endpoint.send("POST", "/keepsweep/v1/roots", { json: { cutoff_ms, mark }, signal })).body,
      );
    },
    confirm: async (confirmations) => (await post<{ confirmed: number }>("confirmations", { confirmations })).confirmed,
    saveReport: (report) => post("passes", report),
    lastReport: async () => (await ask<{ items: PassReport[] }>("GET", "passes", { query: { limit: 1 } })).items[0],
    async close() {},
  };
}
