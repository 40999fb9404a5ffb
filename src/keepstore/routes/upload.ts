import { IncomingMessage } from "node:http";
import { finished } from "node:stream";
import { CHUNK_BYTES, ChunkFiller } from "../threads/chunks.js";

/** Memory that is sent to a closed port is freed at once, and the next piece arrives in it while it is still cached. */
const { port1: nowhere } = new MessageChannel();
nowhere.close();

/** A request's body. The socket outlives a caller that stops early, or the client would never read the refusal. */
export function uploadOf(request: IncomingMessage): AsyncIterable<Buffer> {
  const isLarge = request instanceof IncomingMessage && Number(request.headers["content-length"]) > CHUNK_BYTES;
  return isLarge ? inChunks(request) : asItComes(request);
}

/** By the time it is asked for, a short body has mostly arrived, and needs no listeners. */
async function* asItComes(request: IncomingMessage): AsyncGenerator<Buffer> {
  if (request.complete && !request.destroyed && request.readableLength > 0) yield request.read();
  else yield* request.iterator({ destroyOnReturn: false });
}

/** A stream's own iterator would stop and restart the socket for every piece. */
async function* inChunks(request: IncomingMessage): AsyncGenerator<Buffer> {
  const ready: Buffer[] = [];
  let ending: { error: unknown } | undefined;
  let wake = () => {};
  const filler = new ChunkFiller((chunk) => {
    ready.push(chunk);
    request.pause();
    wake();
  });
  function take(piece: Buffer): void {
    filler.add(piece);
    if (piece.length === piece.buffer.byteLength) nowhere.postMessage(null, [piece.buffer as ArrayBuffer]);
  }
  const stopWatching = finished(request.on("data", take), (error) => {
    ending = { error };
    filler.flush();
    wake();
  });
  try {
    for (;;) {
      if (ending?.error) throw ending.error;
      if (ready.length > 0) yield ready.shift() as Buffer;
      else if (ending) return;
      else {
        request.resume();
        await new Promise<void>((resolve) => (wake = resolve));
      }
    }
  } finally {
    request.off("data", take);
    stopWatching();
  }
}
