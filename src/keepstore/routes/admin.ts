import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { KeepsweepError } from "../../base/error.js";
import { BlockId } from "../../format/block/block-id.js";
import { parseSizedLocator } from "../../format/block/locator.js";
import { encodePackedIndex, encodeTextIndex } from "../../format/wire/index-stream.js";
import type { PullRequest } from "../../format/wire/keepstore.js";
import { checkHexPrefix } from "../../format/wire/replica-records.js";
import { readPullList, readTrashList } from "../../format/wire/work-lists.js";
import { onlyWith } from "../../service/http/auth.js";
import { digestSchema, markSchema, marksSchema, parsedText, sendChunks } from "../../service/http/schemas.js";
import { allowSilence } from "../../service/http/silence.js";
import { locateBlocks, touchBlock, untrashBlock, verifyReplicas } from "../blocks/replicas.js";
import { emptyTrash } from "../collect/early-sweep.js";
import { TrashList } from "../collect/packed-list.js";
import { beginPass, hold, setControls } from "../collect/permission.js";
import { removeBlocks } from "../collect/reclaim.js";
import { takeTrashList, trashBlock } from "../collect/trash-requests.js";
import { exchangeMarks } from "../collect/volume-notes.js";
import { type Keepstore, mountNamed } from "../keepstore.js";
import { takePullList } from "../repair/pull.js";
import { selfReport } from "../self-report.js";
import type { Mount } from "../volumes/mount.js";
import { locatorOf } from "./blocks.js";
import { readJson, readList } from "./json-bodies.js";

const MAX_BLOCKS_PER_REQUEST = 1000;
export const TOUCH_PATH = "/keepsweep/v1/touch";

const uuids = z.array(z.string().max(255)).max(10_000);
const BODIES = {
  pass: z.object({ mark: markSchema, accept_volumes: uuids, accept_clock: z.boolean() }),
  hold: z.object({ reason: z.string().min(1).max(4096) }),
  controls: z.object({ paused: z.boolean(), draining: uuids, pause_changed_at: z.int().min(0).optional() }),
  marks: z.object({ mark: markSchema.optional(), supersedes: marksSchema.optional() }),
  remove: z.object({
    not_after_ms: z.number(),
    cause: z.string().max(255),
    blocks: z
      .array(
        z.object({
          hex: digestSchema,
          mount_uuid: z.string().max(255),
          mtime_ns: z
            .string()
            .regex(/^-?\d{1,20}$/)
            .optional(),
          trash_deadlines_ms: z.array(z.number()).max(100),
        }),
      )
      .max(MAX_BLOCKS_PER_REQUEST),
  }),
  emptyTrash: z.object({ bytes: z.number().min(0) }),
  verify: z.object({
    replicas: z
      .array(z.object({ locator: parsedText(parseSizedLocator), mount_uuid: z.string() }))
      .max(MAX_BLOCKS_PER_REQUEST),
  }),
  locate: z.object({
    blocks: z.array(parsedText(BlockId.parse)).max(MAX_BLOCKS_PER_REQUEST),
    history: z.boolean().default(false),
  }),
};

/** The routes that take the system root token. */
export function adminRoutes(app: FastifyInstance, keepstore: Keepstore): void {
  app.addHook("onRequest", onlyWith(keepstore.config.SystemRootToken, "SystemRootToken"));
  const mountOf = (request: FastifyRequest) => mountNamed(keepstore, (request.params as { uuid: string }).uuid);
  const passOf = (request: FastifyRequest) => (request.query as { pass?: string }).pass;

  function sendIndex(request: FastifyRequest, reply: FastifyReply, mounts: readonly Mount[], packed = false) {
    const given = (request.params as { prefix?: string }).prefix ?? (request.query as { prefix?: string }).prefix;
    const prefix = checkHexPrefix(String(given ?? ""));
    async function* batches() {
      for (const mount of mounts) await mount.requireOnline();
      for (const mount of mounts) yield* mount.list(prefix);
    }
    allowSilence(reply);
    if (packed) return sendChunks(reply.type("application/octet-stream"), encodePackedIndex(batches()), keepstore.log);
    return sendChunks(reply.type("text/plain; charset=utf-8"), encodeTextIndex(batches()), keepstore.log);
  }

  const onBlock =
    (action: (keepstore: Keepstore, id: BlockId) => Promise<boolean>, absence: string) =>
    async (request: FastifyRequest) => {
      const { id } = locatorOf(request);
      if (await action(keepstore, id)) return "";
      throw new KeepsweepError("not_found", `block ${id} is not ${absence}`);
    };

  // An offline mount is listed too: its index fails, and that stops keep-balance, which knows no "unknown".
  app.get("/mounts", async () => keepstore.mounts.map((mount) => mount.record));
  app.get("/index/:prefix?", (request, reply) => sendIndex(request, reply, keepstore.mounts));
  app.get("/mounts/:uuid/blocks/:prefix?", (request, reply) => sendIndex(request, reply, [mountOf(request)]));
  app.put("/trash", async (request) => {
    const list = new TrashList();
    await readList(
      request,
      readTrashList((entry) => list.add(entry)),
    );
    await takeTrashList(keepstore, list, passOf(request));
    return "";
  });
  app.put("/pull", async (request) => {
    const list: PullRequest[] = [];
    await readList(
      request,
      readPullList((entry) => list.push(entry)),
    );
    takePullList(keepstore, list, passOf(request));
    return "";
  });
  app.put("/untrash/:locator", onBlock(untrashBlock, "in this keepstore's trash"));
  app.post(`${TOUCH_PATH}/:locator`, onBlock(touchBlock, "on this keepstore"));
  app.delete("/:locator", onBlock(trashBlock, "on this keepstore"));

  app.get("/keepsweep/v1/state", () => selfReport(keepstore));
  app.get("/keepsweep/v1/mounts/:uuid/index", (request, reply) => sendIndex(request, reply, [mountOf(request)], true));
  const done = () => ({});
  app.post("/keepsweep/v1/mounts/:uuid/accept", (request) => mountOf(request).acceptReplacement().then(done));
  app.post("/keepsweep/v1/pass", async (request) =>
    beginPass(keepstore, await readJson(request, BODIES.pass)).then(done),
  );
  app.post("/keepsweep/v1/marks", async (request) => exchangeMarks(keepstore, await readJson(request, BODIES.marks)));
  app.put("/keepsweep/v1/hold", async (request) =>
    hold(keepstore, (await readJson(request, BODIES.hold)).reason).then(done),
  );
  app.put("/keepsweep/v1/controls", async (request) =>
    setControls(keepstore, await readJson(request, BODIES.controls)).then(done),
  );
  app.post("/keepsweep/v1/verify", async (request, reply) => {
    const { replicas } = await readJson(request, BODIES.verify);
    allowSilence(reply);
    return verifyReplicas(
      keepstore,
      replicas.map(({ locator, mount_uuid }) => ({ ...locator, mountUuid: mount_uuid })),
    );
  });
  app.post("/keepsweep/v1/remove", async (request, reply) => {
    const removal = await readJson(request, BODIES.remove);
    allowSilence(reply);
    return removeBlocks(keepstore, removal).then(done);
  });
  app.post("/keepsweep/v1/empty-trash", async (request, reply) => {
    const { bytes } = await readJson(request, BODIES.emptyTrash);
    allowSilence(reply);
    return emptyTrash(keepstore, bytes);
  });
  app.post("/keepsweep/v1/locate", async (request) => {
    const { blocks, history } = await readJson(request, BODIES.locate);
    return locateBlocks(keepstore, blocks, history);
  });
}
