import { z } from "zod";
import { MAX_CLEARANCE_BLOCKS, type PassReport } from "../../format/wire/pass.js";
import { encodeRoots } from "../../format/wire/roots.js";
import {
  type Api,
  digestSchema,
  doubtKindsSchema,
  markSchema,
  marksSchema,
  pauseSchema,
  sendChunks,
} from "../../service/http/schemas.js";
import { allowSilence } from "../../service/http/silence.js";
import type { Catalog } from "../catalog.js";
import { clearDeletions } from "../cluster/clearance.js";
import { recordMark, unknownMarks } from "../cluster/marks.js";
import { catalogState, confirmCollections, MAX_TURN_MS, saveReport, takeTurn } from "../cluster/passes.js";
import { checkCatalog } from "../recovery/check.js";
import { streamRoots } from "../roots.js";
import { ADMIN } from "./callers.js";

const MAX_BODY_BYTES = 16 * 1024 * 1024;
const remembered = marksSchema;
const digests = z.array(digestSchema).max(MAX_CLEARANCE_BLOCKS);
const clearance = z.object({
  evidence: z.object({
    marks: marksSchema,
    pause: pauseSchema,
    complete: z.boolean(),
  }),
  mount_uuid: z.string().max(255),
  trashed: digests,
  set_aside: digests,
});
const confirmation = z.object({
  uuid: z.string(),
  portable_data_hash: z.string(),
  replication: z.int().min(0),
  classes: z.array(z.string()),
});
const report = z.looseObject({
  format: z.literal(1),
  started_at: z.iso.datetime(),
  holds: z.array(z.unknown()),
  accepted: z.array(z.unknown()),
  sent: z.looseObject({ trash: z.int(), untrashed: z.int() }),
});

/** What the balancer and the keepstores ask of the catalog. */
export function balancerRoutes(api: Api, catalog: Catalog): void {
  const route = <S extends object>(summary: string, schema: S) => ({
    config: ADMIN,
    bodyLimit: MAX_BODY_BYTES,
    schema: { tags: ["Between daemons"], summary, ...schema },
  });
  api.get("/keepsweep/v1/state", route("The catalog's clock and standing orders", {}), () => catalogState(catalog));
  api.post(
    "/keepsweep/v1/marks/unknown",
    route("Which of these marks the catalog lacks", { body: z.object({ remembered }) }),
    ({ body }) => catalog.store.read((reader) => unknownMarks(reader, body.remembered)),
  );
  api.post(
    "/keepsweep/v1/marks",
    route("Begin a pass", {
      body: z.object({ remembered, accept: doubtKindsSchema, cutoff_ms: z.number().optional() }),
    }),
    ({ body }) => recordMark(catalog, body),
  );
  api.post(
    "/keepsweep/v1/clearance",
    route("Whether a sweeper may delete these replicas", { body: clearance }),
    ({ body }, reply) => {
      allowSilence(reply);
      return clearDeletions(catalog, body);
    },
  );
  const turn = z.object({ holder: z.string().max(255), for_ms: z.int().min(0).max(MAX_TURN_MS) });
  api.post(
    "/keepsweep/v1/turn",
    route("Take, renew or give back the turn to run a pass", { body: turn }),
    async ({ body }) => ({
      granted: await takeTurn(catalog, body.holder, body.for_ms),
    }),
  );
  const roots = z.object({ cutoff_ms: z.number(), mark: markSchema.optional() });
  api.post(
    "/keepsweep/v1/roots",
    route("Stream the roots of one snapshot", { body: roots }),
    async ({ body }, reply) => {
      // It may have been mended since.
      if (catalog.store.damage.summary) await checkCatalog(catalog);
      const stream = encodeRoots(streamRoots(catalog, body.cutoff_ms, body.mark));
      return sendChunks(reply.type("application/octet-stream"), stream, catalog.log);
    },
  );
  const confirmations = z.object({ confirmations: z.array(confirmation).max(10_000) });
  api.post(
    "/keepsweep/v1/confirmations",
    route("Record confirmed replication", { body: confirmations }),
    async ({ body }) => ({
      confirmed: await confirmCollections(catalog, body.confirmations),
    }),
  );
  api.post("/keepsweep/v1/passes", route("Record a pass's report", { body: report }), async ({ body }) => {
    await saveReport(catalog, body as unknown as PassReport);
    return {};
  });
}
