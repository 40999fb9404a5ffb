import { z } from "zod";
import type { PassReport } from "../../format/wire/pass.js";
import { encodeRoots } from "../../format/wire/roots.js";
import { type Api, doubtKindsSchema, markSchema, sendChunks } from "../../service/http/schemas.js";
import type { Catalog } from "../catalog.js";
import {
  catalogState,
  confirmCollections,
  MAX_TURN_MS,
  recordMark,
  saveReport,
  takeTurn,
  unknownMarks,
} from "../cluster/passes.js";
import { streamRoots } from "../roots.js";
import { ADMIN } from "./callers.js";

const MAX_BODY_BYTES = 16 * 1024 * 1024;
const remembered = z.array(markSchema).max(10_000);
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
    route("Begin a pass", { body: z.object({ remembered, accept: doubtKindsSchema }) }),
    ({ body }) => recordMark(catalog, body),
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
  api.post("/keepsweep/v1/roots", route("Stream the roots of one snapshot", { body: roots }), ({ body }, reply) =>
    sendChunks(
      reply.type("application/octet-stream"),
      encodeRoots(streamRoots(catalog, body.cutoff_ms, body.mark)),
      catalog.log,
    ),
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
