import { hash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

/**
 * Answers a balancer as an Arvados 3.2.1 keepstore was seen to: only its own routes, 400 for any other, and a HEAD
 * from whichever mount has the block. It records its lists, and doesn't act on them.
 */
export async function startArvadosKeepstore(url: string, mountUuids: string[]) {
  /** For each mount, its blocks' contents. */
  const mounts = new Map(mountUuids.map((uuid) => [uuid, new Set<string>()]));
  const seen = { trash: [] as string[], pull: [] as string[], corrupt: false, cutIndexShort: false };
  const rights = { allow_write: true, allow_trash: true, replication: 1, storage_classes: { default: true } };

  async function answer(request): Promise<[status: number, body?: string]> {
    const route = `${request.method} ${new URL(request.url, url).pathname}`;
    const [, mount] = /^GET \/mounts\/(.+)\/blocks$/.exec(route) ?? [];
    const [, list] = /^PUT \/(trash|pull)$/.exec(route) ?? [];
    const [, head] = /^HEAD \/([0-9a-f]{32})\+\d+\+A[0-9a-f]{40}@[0-9a-f]{8}$/.exec(route) ?? [];
    if (route === "GET /mounts")
      return [200, JSON.stringify(mountUuids.map((uuid) => ({ uuid, device_id: `host:/${uuid}`, ...rights })))];
    if (mount) {
      const lines = [...mounts.get(mount)].map((data) => `${hash("md5", data)}+${data.length} ${OLD_MTIME}\n`);
      return [200, lines.join("") + (seen.cutIndexShort ? "" : "\n")];
    }
    if (list) return [200, String(seen[list].push(await text(request)))];
    if (head) {
      const found = [...mounts.values()].some((blocks) => [...blocks].some((data) => hash("md5", data) === head));
      return [!found ? 404 : seen.corrupt ? 502 : 200];
    }
    return [route.startsWith("PUT /untrash/") ? 404 : 400, "Bad Request\n"];
  }

  const server = createServer(async (request, response) => {
    const [status, body] = await answer(request);
    response.writeHead(status).end(body);
  });
  await once(server.listen(Number(new URL(url).port), "127.0.0.1"), "listening");
  return Object.assign(seen, {
    mounts,
    /** The mounts named in its last trash list. */
    trashing: () => (JSON.parse(seen.trash.at(-1) ?? "[]") ?? []).map(({ mount_uuid }) => mount_uuid),
    stop() {
      server.closeAllConnections();
      server.close();
    },
  });
}

/** Beyond what a JSON number holds. */
export const OLD_MTIME = "1500000000123456789";
