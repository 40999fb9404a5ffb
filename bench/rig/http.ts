import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";

export const TOKEN = "bench".repeat(10);

/** The body of a successful reply, as it arrived. */
export async function callForChunks(url: string, path: string, method = "GET", body?: string | Buffer) {
  const type = body && { "content-type": "application/json" };
  const options = { method, agent: false, headers: { authorization: `Bearer ${TOKEN}`, ...type } };
  const reply = await new Promise<IncomingMessage>((resolve, reject) => {
    request(new URL(path, url), options, resolve).on("error", reject).end(body);
  });
  const chunks: Buffer[] = [];
  reply.on("data", (chunk) => chunks.push(chunk));
  await once(reply, "end");
  if (reply.statusCode !== 200) throw new Error(`${method} ${path} gave ${reply.statusCode}: ${chunks.join("")}`);
  return chunks;
}

export const call = async (...args: Parameters<typeof callForChunks>) => Buffer.concat(await callForChunks(...args));

/** The sum of the samples whose name and labels match. */
export async function metric(url: string, pattern: RegExp): Promise<number> {
  const lines = String(await call(url, "/metrics")).split("\n");
  const samples = lines.filter((line) => !line.startsWith("#") && pattern.test(line));
  if (samples.length === 0) throw new Error(`${url} has no metric like ${pattern}`);
  return samples.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}
