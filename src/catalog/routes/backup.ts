import { type FileHandle, mkdir, open, unlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { FastifyRequest } from "fastify";
import { z } from "zod";
import type { RestoreResult } from "../../format/api/status.js";
import { randomText } from "../../format/api/uuid.js";
import { DOUBTED_HEADER } from "../../format/wire/backup.js";
import { type Api, sendChunks } from "../../service/http/schemas.js";
import { allowSilence } from "../../service/http/silence.js";
import { replaceFile } from "../../service/storage/disk.js";
import type { Catalog } from "../catalog.js";
import { hearKeepstores } from "../cluster/marks.js";
import { isDoubted } from "../facts.js";
import { checkBackup, restoreBackup, streamBackup } from "../recovery/backup.js";
import { checkCatalog } from "../recovery/check.js";
import { streamSalvage } from "../recovery/salvage.js";
import { catalogFolder } from "../stores/open.js";
import { ADMIN, callerOf } from "./callers.js";

const BACKUP_TYPE = "application/octet-stream";
const CHUNK_BYTES = 256 * 1024;

export function backupRoutes(api: Api, catalog: Catalog): void {
  const tags = ["Operations"];
  const salvaging = z.object({ salvage: z.stringbool().default(false) });
  api.get(
    "/keepsweep/v1/backup",
    { config: ADMIN, schema: { tags, summary: "A copy of the catalog, from one snapshot", querystring: salvaging } },
    async ({ query }, reply) => {
      await hearKeepstores(catalog);
      if (await catalog.store.read(isDoubted)) reply.header(DOUBTED_HEADER, "1");
      // The whole catalog is checked before the first byte.
      allowSilence(reply);
      return sendChunks(reply.type(BACKUP_TYPE), (query.salvage ? streamSalvage : streamBackup)(catalog), catalog.log);
    },
  );
  api.post(
    "/keepsweep/v1/check",
    { config: ADMIN, schema: { tags, summary: "Read the whole catalog, and name what is damaged" } },
    async (_, reply) => {
      allowSilence(reply);
      await hearKeepstores(catalog);
      return checkCatalog(catalog);
    },
  );

  const querystring = z.object({ replace: z.stringbool().default(false) });
  api.register(async (scope: Api) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", (_request, _body, done) => done(null));
    scope.post(
      "/keepsweep/v1/restore",
      { config: ADMIN, schema: { tags, summary: "Replace the catalog with a backup", querystring } },
      (request, reply) => {
        allowSilence(reply);
        return restoreUpload(catalog, request, request.query.replace);
      },
    );
  });
}

/** The backup is kept on disk and checked whole before the catalog is touched. */
async function restoreUpload(catalog: Catalog, request: FastifyRequest, replace: boolean): Promise<RestoreResult> {
  const folder = catalogFolder(catalog.config);
  const stamp = `${new Date(catalog.clock.now()).toISOString().replace(/[-:]|\..*/g, "")}-${randomText(6, catalog.random)}`;
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const incoming = join(folder, `incoming-${stamp}`);
  const file = await open(incoming, "wx+", 0o600);
  try {
    // Without a name, it is gone even after a crash.
    await unlink(incoming);
    await writeFile(file, request.raw);
    const entries = await checkBackup(contentsOf(file));
    let previous: string | null = null;
    async function keep(copy: AsyncIterable<Buffer>): Promise<void> {
      previous = join(folder, `before-restore-${stamp}.backup`);
      await replaceFile(previous, copy);
    }
    await restoreBackup(catalog, callerOf(request), { bytes: contentsOf(file), replace, keep });
    return { entries, previous };
  } finally {
    await file.close();
  }
}

/** A read stream would close the file when it ends. */
async function* contentsOf(file: FileHandle): AsyncGenerator<Buffer> {
  for (let position = 0; ; ) {
    const { buffer, bytesRead } = await file.read({ buffer: Buffer.allocUnsafe(CHUNK_BYTES), position });
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}
