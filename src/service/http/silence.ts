import type { FastifyReply } from "fastify";

/**
 * For a route that may rightly work for longer than a connection may be idle. The connection is still closed if the
 * silence is the client's: it has not sent its whole request, or it leaves the reply unread.
 */
export function allowSilence({ raw }: FastifyReply): void {
  // Node leaves a timed-out socket to the reply's listener, and the timer starts again with the next write.
  raw.on("timeout", () => {
    if (!raw.req.complete || raw.writableLength > 0) raw.destroy();
  });
}
