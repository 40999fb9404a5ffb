import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";

export const errorBody = (code: string) =>
  `<?xml version="1.0"?>\n<Error><Code>${code}</Code><Message>no</Message></Error>`;
export const refusal = (status: number, code: string) => () => ({ status, body: errorBody(code) });

/**
 * Stands before a test's S3 server. A fault is `(request, forward) => reply`, where a reply is `{status, headers, body}`
 * and may say `cut: "stall"` or `cut: "drop"` to stop short after its body. No reply at all is a timeout.
 */
export async function startS3Proxy(upstream: string) {
  const faults = [];
  const requests: string[] = [];

  async function forward({ method, url, headers, body }) {
    const [reply] = await once(request(upstream + url, { method, headers }).end(body), "response");
    return { status: reply.statusCode, headers: reply.headers, body: await buffer(reply) };
  }

  async function relay(incoming, outgoing) {
    const { method, url, headers } = incoming;
    const line = `${headers["x-amz-copy-source"] ? "COPY" : method} ${decodeURIComponent(url).replace(/^\/[^/?]*\/?/, "")}`;
    const whole = { method, url, headers, body: await buffer(incoming) };
    requests.push(line);
    const fault = faults.find(({ pattern, times }) => times > 0 && pattern.test(line));
    if (fault) fault.times--;
    const reply = await (fault ? fault.answer(whole, forward) : forward(whole));
    if (!reply) return;
    outgoing.writeHead(reply.status, reply.headers);
    if (!reply.cut) return outgoing.end(reply.body);
    outgoing.write(reply.body, () => reply.cut === "drop" && outgoing.destroy());
  }

  const server = createServer((incoming, outgoing) => relay(incoming, outgoing).catch(() => outgoing.destroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    endpoint: `http://127.0.0.1:${server.address().port}`,
    /** Like `HEAD recent/KEY`, `COPY trash/KEY` or `GET ?list-type=2…`. */
    requests,
    fault: (pattern: RegExp, answer, times = Number.POSITIVE_INFINITY) => faults.push({ pattern, answer, times }),
    mend: () => faults.splice(0),
    async stop() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };
}
