import { once } from "node:events";
import { unlinkSync } from "node:fs";
import { connect } from "node:net";
import { secondsOf } from "./measure.js";
import { TOKEN } from "./site.js";

const READ_BUFFER = Buffer.alloc(1024 * 1024);

/** A bare HTTP connection that costs a fraction of what a server does, so that the server is what gets measured. */
export class Connection {
  #reply;

  static async open(url) {
    const connection = new Connection(new URL(url).port);
    await once(connection.socket, "connect");
    return connection;
  }

  constructor(port) {
    const onread = { buffer: READ_BUFFER, callback: (length) => void this.#take(READ_BUFFER.subarray(0, length)) };
    this.socket = connect({ host: "127.0.0.1", port, noDelay: true, onread });
    this.socket.on("error", (error) => this.#reply?.reject(error));
    this.socket.on("close", () => this.#reply?.reject(new Error("the server closed the connection")));
  }

  async fetch(path) {
    const { status, head } = await this.#send(`GET ${path}`, "", [], () => {});
    if (status !== 200) throw new Error(`GET ${path} went wrong: ${head}`);
  }

  /** Compares every byte with the block's. */
  async get(block) {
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
  async put(block, tolerated = 200) {
    let text = "";
    const reply = await this.#send(`PUT /${block.name}`, `content-length: ${block.size}\r\n`, block.pieces, (chunk) => {
      text += chunk.toString("latin1");
    });
    if (reply.status === 200 && text.startsWith(`${block.name}+${block.size}+A`)) block.locator = text.trim();
    else if (reply.status === 200 || reply.status !== tolerated)
      throw new Error(`PUT went wrong: ${reply.head}${text}`);
    return reply;
  }

  #send(line, headers, body, onBody) {
    return new Promise((resolve, reject) => {
      this.#reply = { resolve, reject, onBody, head: "", left: undefined };
      this.socket.cork();
      this.socket.write(`${line} HTTP/1.1\r\nhost: bench\r\nauthorization: Bearer ${TOKEN}\r\n${headers}\r\n`);
      for (const piece of body) this.socket.write(piece);
      this.socket.uncork();
    });
  }

  #take(chunk) {
    const reply = this.#reply;
    let body = chunk;
    if (reply.left === undefined) {
      // Both servers write a head in one piece, and loopback delivers it so.
      const end = chunk.indexOf("\r\n\r\n");
      reply.head = chunk.toString("latin1", 0, end);
      reply.left = Number(/content-length: (\d+)/i.exec(reply.head)?.[1]);
      if (Number.isNaN(reply.left)) return reply.reject(new Error(`a reply has no length: ${reply.head}`));
      body = chunk.subarray(end + 4);
    }
    reply.onBody(body);
    reply.left -= body.length;
    if (reply.left <= 0) reply.resolve({ status: Number(reply.head.slice(9, 12)), head: reply.head });
  }
}

/** The seconds that this many clients take to `get` or `put` all the blocks between them. */
export async function transfer({ url }, method, blocks, clients) {
  const connections = await Promise.all(Array.from({ length: clients }, () => Connection.open(url)));
  const waiting = blocks.values();
  const work = async (connection) => {
    for (const block of waiting) await connection[method](block);
  };
  try {
    return await secondsOf(() => Promise.all(connections.map(work)));
  } finally {
    for (const { socket } of connections) socket.destroy();
  }
}

/** So that one run's unwritten pages don't slow the next. It fails if a block that was acknowledged isn't there. */
export function removeBlocks({ root }, blocks) {
  for (const { hex } of blocks) unlinkSync(`${root}/${hex.slice(0, 3)}/${hex}`);
}
