import { once } from "node:events";
import { unlinkSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { TOKEN } from "./http.js";
import { secondsOf } from "./measure.js";
import type { Block } from "./seeded.js";
import type { Daemon, Keepstore } from "./site.js";

const READ_BUFFER = Buffer.alloc(1024 * 1024);

interface Head {
  readonly status: number;
  readonly head: string;
}

interface AwaitedReply {
  resolve(head: Head): void;
  reject(error: Error): void;
  onBody(chunk: Buffer): void;
  head: string;
  left?: number;
}

/** A bare HTTP connection that costs a fraction of what a server does, so that the server is what gets measured. */
export class Connection {
  readonly socket: Socket;
  #reply: AwaitedReply | undefined;

  static async open(url: string) {
    const connection = new Connection(Number(new URL(url).port));
    await once(connection.socket, "connect");
    return connection;
  }

  constructor(port: number) {
    const callback = (length: number) => {
      this.#take(READ_BUFFER.subarray(0, length));
      return true;
    };
    this.socket = connect({ host: "127.0.0.1", port, noDelay: true, onread: { buffer: READ_BUFFER, callback } });
    this.socket.on("error", (error) => this.#reply?.reject(error));
    this.socket.on("close", () => this.#reply?.reject(new Error("the server closed the connection")));
  }

  async fetch(path: string) {
    const { status, head } = await this.#send(`GET ${path}`, "", [], () => {});
    if (status !== 200) throw new Error(`GET ${path} went wrong: ${head}`);
  }

  /** Compares every byte with the block's. */
  async get(block: Block) {
    let position = 0;
    const reply = await this.#send(`GET /${block.locator}`, "", [], (chunk) => {
      let start = -position;
      for (const piece of block.pieces) {
        const [from, to] = [Math.max(0, start), Math.min(chunk.length, start + piece.length)];
        if (from < to && chunk.compare(piece, from - start, to - start, from, to) !== 0) position = Number.NaN;
        start += piece.length;
      }
      position += chunk.length;
    });
    if (reply.status !== 200 || position !== block.size) throw new Error(`GET ${block.name} went wrong: ${reply.head}`);
  }

  /** Sets the block's signed `locator`. A refusal is returned only if its status is `tolerated`. */
  async put(block: Block, tolerated = 200) {
    let text = "";
    const reply = await this.#send(`PUT /${block.name}`, `content-length: ${block.size}\r\n`, block.pieces, (chunk) => {
      text += chunk.toString("latin1");
    });
    if (reply.status === 200 && text.startsWith(`${block.name}+${block.size}+A`)) block.locator = text.trim();
    else if (reply.status === 200 || reply.status !== tolerated)
      throw new Error(`PUT went wrong: ${reply.head}${text}`);
    return reply;
  }

  #send(line: string, headers: string, body: readonly Buffer[], onBody: AwaitedReply["onBody"]) {
    return new Promise<Head>((resolve, reject) => {
      this.#reply = { resolve, reject, onBody, head: "" };
      this.socket.cork();
      this.socket.write(`${line} HTTP/1.1\r\nhost: bench\r\nauthorization: Bearer ${TOKEN}\r\n${headers}\r\n`);
      for (const piece of body) this.socket.write(piece);
      this.socket.uncork();
    });
  }

  #take(chunk: Buffer): void {
    const reply = this.#reply;
    if (!reply) return;
    let body = chunk;
    if (reply.left === undefined) {
      // Both servers write a head in one piece, and loopback delivers it so.
      const end = chunk.indexOf("\r\n\r\n");
      reply.head = chunk.toString("latin1", 0, end);
      reply.left = Number(/content-length: (\d+)/i.exec(reply.head)?.[1]);
      if (Number.isNaN(reply.left)) return void reply.reject(new Error(`a reply has no length: ${reply.head}`));
      body = chunk.subarray(end + 4);
    }
    reply.onBody(body);
    reply.left -= body.length;
    if (reply.left <= 0) reply.resolve({ status: Number(reply.head.slice(9, 12)), head: reply.head });
  }
}

/** The seconds that this many clients take to `get` or `put` all the blocks between them. */
export async function transfer({ url }: Daemon, method: "get" | "put", blocks: readonly Block[], clients: number) {
  const connections = await Promise.all(Array.from({ length: clients }, () => Connection.open(url)));
  const waiting = blocks.values();
  const work = async (connection: Connection) => {
    for (const block of waiting) await connection[method](block);
  };
  try {
    return await secondsOf(() => Promise.all(connections.map(work)));
  } finally {
    for (const { socket } of connections) socket.destroy();
  }
}

/** So that one run's unwritten pages don't slow the next. It fails if a block that was acknowledged isn't there. */
export function removeBlocks({ root }: Keepstore, blocks: readonly Block[]) {
  for (const { hex } of blocks) unlinkSync(`${root}/${hex.slice(0, 3)}/${hex}`);
}
