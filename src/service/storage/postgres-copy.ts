import type pg from "pg";

/** The socket is left unread while this much waits to be taken. */
const QUEUED_BYTES = 1024 * 1024;

/**
 * Runs a `COPY … TO STDOUT`, and gives its messages in batches: the server sends one for each row. Unlike a cursor, it
 * bounds memory by bytes rather than rows, and makes no strings. After an early exit the connection is of no more use.
 */
export async function* copyOut(client: pg.ClientBase, statement: string): AsyncGenerator<Buffer[]> {
  let queued: Buffer[] = [];
  let bytes = 0;
  let socket: pg.Connection["stream"] | undefined;
  let ending: { error?: unknown } | undefined;
  let wake = () => {};
  const end = (error?: unknown) => {
    ending ??= { error };
    // The client puts the clearing of its query timer here.
    query.callback();
    wake();
  };
  const query = {
    callback() {},
    submit(connection: pg.Connection) {
      socket = connection.stream;
      connection.query(statement);
    },
    handleCopyData({ chunk }: { chunk: Buffer }) {
      if (ending) return;
      // The driver reuses the memory under the chunk.
      queued.push(Buffer.from(chunk));
      bytes += chunk.length;
      if (bytes >= QUEUED_BYTES) socket?.pause();
      wake();
    },
    handleCommandComplete() {},
    handleReadyForQuery: () => end(),
    handleError: end,
  };
  client.query(query);
  try {
    while (queued.length > 0 || !ending) {
      if (queued.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      const batch = queued;
      [queued, bytes] = [[], 0];
      socket?.resume();
      if (batch.length > 0) yield batch;
    }
    if (ending.error) throw ending.error;
  } finally {
    end();
    socket?.resume();
  }
}
