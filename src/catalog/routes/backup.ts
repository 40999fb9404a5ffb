import { createReadStream } from "node:fs";
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { ignoring, KeepsweepError } from "../../format/error.js";
import { randomText } from "../../format/uuid.js";
import { type Api, sendChunks } from "../../service/api.js";
import { replaceFile } from "../../service/disk.js";
import { checkBackup, restoreBackup, streamBackup } from "../backup.js";
import type { Catalog } from "../context.js";
import { catalogFolder } from "../stores/open.js";
import { collections, users } from "../tables.js";
import { ADMIN, callerOf } from "./callers.js";

export const BACKUP_TYPE = "application/octet-stream";

export function backupRoutes(api: Api, catalog: Catalog): void {
  const tags = ["Operations"];
  api.get(
    "/keepsweep/v1/backup",
    { config: ADMIN, schema: { tags, summary: "A copy of the catalog, from one snapshot" } },
    (_, reply) => sendChunks(reply.type(BACKUP_TYPE), streamBackup(catalog)),
  );

  const querystring = z.object({ replace: z.stringbool().default(false) });
  api.register(async (scope: Api) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", (_request, _body, done) => done(null));
    scope.post(
      "/keepsweep/v1/restore",
      { config: ADMIN, schema: { tags, summary: "Replace the catalog with a backup", querystring } },
      async (request) => {
        const inUse = await isInUse(catalog);
        if (inUse && !request.query.replace) {
          throw new KeepsweepError(
            "invalid",
            "this catalog is not empty: add --replace to replace it (a copy of it is kept)",
          );
        }
        const folder = catalogFolder(catalog.config);
        const stamp = `${new Date(catalog.clock.now()).toISOString().replace(/[-:]|\..*/g, "")}-${randomText(6, catalog.random)}`;
        const [incoming, previous] = [
          join(folder, `incoming-${stamp}.backup`),
          join(folder, `before-restore-${stamp}.backup`),
        ];
        await mkdir(folder, { recursive: true, mode: 0o700 });
        try {
          await replaceFile(incoming, request.raw);
          request.socket.setTimeout(0);
          const entries = await checkBackup(createReadStream(incoming));
          if (inUse) await replaceFile(previous, streamBackup(catalog));
          await restoreBackup(catalog, callerOf(request), createReadStream(incoming));
          return { entries, previous: inUse ? previous : null };
        } finally {
          await rm(incoming, { force: true });
        }
      },
    );
  });
}

/** A catalog whose restore was cut short holds nothing worth keeping, and refuses to be read. */
async function isInUse({ store }: Catalog): Promise<boolean> {
  const anything = store.read(async (reader) => (await reader.first(collections)) ?? (await reader.first(users)));
  return (await anything.catch(ignoring("restoring"))) !== undefined;
}
