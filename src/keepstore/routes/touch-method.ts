import { STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import type { FastifyInstance } from "fastify";
import { TOUCH_PATH } from "./admin.js";

const MAX_HEAD_BYTES = 16 * 1024;

type ParseError = Error & { code?: string; rawPacket?: Buffer; bytesParsed?: number };

/**
 * Node's HTTP parser knows a fixed set of methods, and TOUCH is not one. So such a request is taken from the parser's
 * error, answered by an ordinary route, and its connection closed. The parser reports each later packet the same way.
 */
export function acceptTouchMethod(app: FastifyInstance): void {
  const heads = new WeakMap<Duplex, string>();
  const usual = app.server.listeners("clientError");
  app.server.removeAllListeners("clientError");
  app.server.on("clientError", (error: ParseError, socket) => {
    const packet = error.code === "HPE_INVALID_METHOD" ? (error.rawPacket?.toString("latin1") ?? "") : "";
    const before = heads.get(socket);
    if (before?.includes("\r\n\r\n")) return;
    const head = before === undefined ? refusedRequest(packet, error.bytesParsed ?? 0) : before + packet;
    if (packet === "" || !"TOUCH /".startsWith(head.slice(0, 7)) || head.length > MAX_HEAD_BYTES) {
      for (const listener of usual) listener.call(app.server, error, socket);
      return;
    }
    heads.set(socket, head);
    if (head.includes("\r\n\r\n")) answer(app, head, socket).catch(() => socket.destroy());
  });
}

/** The parser stops at the method's second letter, since others begin with a T. That T may have come by itself. */
function refusedRequest(packet: string, stoppedAt: number): string {
  return stoppedAt === 0 ? `T${packet}` : packet.slice(Math.max(0, packet.lastIndexOf("TO", stoppedAt)));
}

async function answer(app: FastifyInstance, head: string, socket: Duplex): Promise<void> {
  const path = /^TOUCH \/+([-\w+@%]*)[ ?]/.exec(head)?.[1] ?? "";
  const given = (name: string) => new RegExp(`^${name}:[ \\t]*([ -~]*)\\r$`, "im").exec(head)?.[1];
  const headers = Object.fromEntries(["authorization", "x-request-id"].map((name) => [name, given(name) ?? ""]));
  const reply = await app.inject({ method: "POST", url: `${TOUCH_PATH}/${path}`, headers });
  const lines = Object.entries({ ...reply.headers, connection: "close" }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  socket.end(
    `HTTP/1.1 ${reply.statusCode} ${STATUS_CODES[reply.statusCode]}\r\n${lines.join("")}\r\n${reply.body}`,
    () => socket.destroy(),
  );
}
